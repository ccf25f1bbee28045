"""Build the kernels, check a GPU's results against the CPU's, time it, and write a report.

`make gpu` runs this. It needs no network, and nothing but the library's dependencies, CMake and
nvcc. The checks run side by side, as most of their time goes to compiling. The timings then run one
at a time.
"""

import argparse
import concurrent.futures
import contextlib
import multiprocessing
import os
import platform
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

ROOT, BEGAN = Path(__file__).resolve().parents[2], time.monotonic()
sys.path.insert(0, str(ROOT))

try:
    import joblib
    import numpy as np
    import worker
except ImportError as error:
    sys.exit(
        f"{sys.executable} lacks the library's dependencies, so name another in PYTHON: {error}"
    )

TITLES = {"jax": "JAX alone", "cuda": "CUDA kernels"}
SHARE_FOR_CHECKS = 0.65  # of the time


def parse():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--rehearse", action="store_true", help="take every step on the CPU, at small sizes")
    add("--sanitize", action="store_true", help="only run the kernels under compute-sanitizer")
    add("--only", nargs="+", default=[""], help="only the rows whose name has one of these in it")
    add("--minutes", type=float, default=9.5, help="after which what is not done has failed")
    add("--build", type=Path, default=ROOT / "build/gpu", help="the folder for the kernels")
    add("--report", type=Path, default=ROOT / "out/gpu.md", help="the file for the report")
    return parser.parse_args()


class Run:
    def __init__(self, options):
        self.options, self.failures = options, 0
        self.paths = worker.REHEARSED if options.rehearse else worker.PATHS
        options.report.parent.mkdir(parents=True, exist_ok=True)
        options.report.write_text("")

    def say(self, text=""):
        print(text, flush=True)
        with self.options.report.open("a") as report:
            print(text, file=report)

    def row(self, *cells):
        self.say(f"| {' | '.join(map(str, cells))} |")

    def table(self, *titles):
        self.say()
        self.row(*titles)
        self.row(*["---"] * len(titles))

    def failed(self, reason):
        self.failures += 1
        return f"FAILED: {' '.join(str(reason).split())[:1000]}"

    def chosen(self, named):
        return {name: named[name] for name in named if any(x in name for x in self.options.only)}

    def small(self, number, most=4):
        return min(number, most) if self.options.rehearse else number

    def seconds_left(self, share=1.0):
        return max(0, 60 * self.options.minutes * share - (time.monotonic() - BEGAN))

    def result(self, future, share=1.0):
        try:
            return future.result(self.seconds_left(share))
        except TimeoutError:
            future.cancel()
            raise TimeoutError("no time was left: raise --minutes, or use --only") from None

    @contextlib.contextmanager
    def workers(self, counts):
        """A pool for each path. Whatever still runs at the end is killed."""
        spawn = multiprocessing.get_context("spawn")
        pools = {
            path: concurrent.futures.ProcessPoolExecutor(
                n, spawn, worker.start, (self.paths[path],)
            )
            for path, n in counts.items()
        }
        try:
            yield pools
        finally:
            for pool in pools.values():
                pool.shutdown(wait=False, cancel_futures=True)
            patience = time.monotonic() + 5
            for process in multiprocessing.active_children():
                process.join(max(0, patience - time.monotonic()))
                process.kill()


def require_a_gpu():
    command = [sys.executable, "-c", "import jax; jax.devices('cuda')"]
    found = subprocess.run(
        command, env=os.environ | worker.PATHS["jax"], capture_output=True, text=True
    )
    if found.returncode:
        reason = found.stderr.strip().rpartition("\n")[2]
        sys.exit(
            f"{sys.executable} finds no NVIDIA GPU, so nothing was checked: {reason}\nIt needs a "
            "driver and JAX's CUDA build. `make gpu FLAGS=--rehearse` takes the steps on the CPU."
        )


def build(options):
    """Returns the line in which CMake names nvcc."""
    if not (
        cmake := shutil.which("cmake", path=Path(sys.executable).parent) or shutil.which("cmake")
    ):
        sys.exit("the kernels are built by CMake, and there is no cmake on the PATH")
    settings = {"CMAKE_BUILD_TYPE": "Release", "Python_EXECUTABLE": sys.executable}
    settings |= {"JAXMESH_THREADS": "ON"} if options.rehearse else {"JAXMESH_CUDA": "ON"}
    commands = [
        ["-S", ROOT, "-B", options.build, *(f"-D{name}={x}" for name, x in settings.items())],
        ["--build", options.build, "--parallel", str(joblib.cpu_count())],
    ]
    print(f"Building the kernels in {options.build}", flush=True)
    lines = []
    for command in commands:
        done = subprocess.run([cmake, *command], capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{done.stdout}{done.stderr}the kernels did not build")
        lines += done.stdout.splitlines()
    return next(
        (line[3:] for line in lines if "CUDA kernels are built" in line), "No nvcc was found"
    )


def distance(found, expected):
    """The largest between two arrays, relative to the norm. A NaN in either is infinitely far."""
    pairs = zip(found, expected, strict=True)
    each = [
        np.linalg.norm(np.ravel(a - b)) / max(np.linalg.norm(np.ravel(b)), 1e-3) for a, b in pairs
    ]
    return float(np.nan_to_num(each, nan=np.inf, posinf=np.inf).max())


def check(run, pools, cases):
    rows = {
        (name, precision): {
            path: pools[path].submit(worker.compute, name, run.small(case.n), precision)
            for path in ("cpu", *case.paths)
        }
        for name, case in cases.items()
        for precision in case.limits
    }

    def finish():
        run.table("Distance from the CPU's result", "n", "Precision", "Limit", *TITLES.values())
        for (name, precision), futures in rows.items():
            limit = cases[name].limits[precision]
            cells = (verdict(run, futures.get(path), futures["cpu"], limit) for path in TITLES)
            run.row(name, run.small(cases[name].n), precision, f"{limit:g}", *cells)

    return finish


def verdict(run, found, expected, limit):
    if found is None:
        return "too slow to try"
    try:
        apart = distance(*(run.result(each, SHARE_FOR_CHECKS) for each in (found, expected)))
    except Exception as error:
        return run.failed(repr(error))
    return f"{apart:.1e}" if apart <= limit else run.failed(f"{apart:.1e}")


def time_jobs(run, path, jobs, rival):
    """Returns the best time of each job. `rival` has those that the ratios are taken to."""
    last = "Times the kernels' time" if path == "jax" else "Target on an H100"
    run.table(TITLES[path], "n", "Precision", "Microseconds", "At once", last)
    times = {}
    with run.workers({path: 1}) as pools:
        for name, job in jobs.items():
            try:
                each = {
                    size: run.result(timed(run, pools[path], name, job, size, 0.5))
                    for size in sizes(run, job)
                }
                best = min(each, key=each.get)
                times[name] = each[best]
                ratio = f"{each[best] / rival[name]:.3g}" if name in rival else ""
                cells = f"{each[best]:.4g}", best, ratio if path == "jax" else job.target or ""
            except Exception as error:
                cells = run.failed(repr(error)), "", ""
            run.row(name, run.small(job.n), job.precision, *cells)
    return times


def sizes(run, job):
    return sorted({run.small(size) for size in job.sizes})


def timed(run, pool, name, job, size, budget):
    return pool.submit(worker.microseconds, name, run.small(job.n), size, budget)


def sanitize(run, cases):
    """Each tool watches our kernels alone, in a process of its own."""
    if not shutil.which("compute-sanitizer"):
        sys.exit("there is no compute-sanitizer on the PATH: it comes with the CUDA toolkit")

    def watch(tool, name):
        tools = ["compute-sanitizer", "--tool", tool, "--kernel-name", "kns=run_team"]
        tools += ["--error-exitcode", "9", "--report-api-errors", "no"]
        script = f"import worker; worker.compute({name!r}, {run.small(cases[name].n)}, 'float64')"
        environment = os.environ | run.paths["cuda"] | {"PYTHONPATH": str(ROOT)}
        environment["XLA_PYTHON_CLIENT_ALLOCATOR"] = "platform"  # a pool would hide an overrun
        options = {"cwd": Path(__file__).parent, "env": environment, "timeout": run.seconds_left()}
        try:
            done = subprocess.run(
                [*tools, sys.executable, "-c", script], capture_output=True, text=True, **options
            )
        except subprocess.TimeoutExpired:
            return run.failed("no time was left")
        return run.failed(done.stdout[:600] + done.stderr[-300:]) if done.returncode else "clean"

    tools = ("memcheck", "racecheck", "synccheck")
    run.table("Under compute-sanitizer", *tools)
    with concurrent.futures.ThreadPoolExecutor(joblib.cpu_count()) as pool:
        rows = {name: [pool.submit(watch, tool, name) for tool in tools] for name in cases}
        for name, futures in rows.items():
            run.row(name, *(each.result() for each in futures))


def main():
    options = parse()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the workers end too
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the processes share the card
    if not options.rehearse:
        require_a_gpu()
    compiler, run = build(options), Run(options)
    os.environ["JAXMESH_KERNELS_FOLDER"] = str(options.build.resolve())
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(options.build.resolve() / "compiled")
    import cases
    import timings

    checks, jobs = run.chosen(cases.CASES), run.chosen(timings.JOBS)
    if options.sanitize:
        checks, jobs = {name: checks[name] for name in cases.SANITIZED if name in checks}, {}
    if not checks and not jobs:
        sys.exit(f"no row has {' or '.join(options.only)} in its name")

    cores = min(joblib.cpu_count(), 16)
    counts = {"cpu": cores // 4, "jax": cores // 2, "cuda": cores // 3}
    with run.workers({path: max(1, count) for path, count in counts.items()}) as pools:
        described = {path: pool.submit(worker.describe) for path, pool in pools.items()}
        card, runtime, _ = run.result(described["cuda"])
        run.say(
            f"# {'A rehearsal on the CPU. No GPU ran any of it' if options.rehearse else card}\n"
        )
        run.say(f"- Python {platform.python_version()}, {joblib.cpu_count()} cores, {runtime}")
        run.say(f"- {compiler}{driver()}")
        for path, future in described.items():
            run.say(f"- {TITLES.get(path, 'The CPU')}: {run.result(future)[2]}")
        if options.sanitize:
            sanitize(run, checks)
        else:
            finish = check(run, pools, checks)
            compiling = [
                timed(run, pools[path], name, job, size, 0)
                for name, job in jobs.items()
                for path in job.paths
                for size in sizes(run, job)
            ]
            finish()
            concurrent.futures.wait(compiling, run.seconds_left(SHARE_FOR_CHECKS))
    if jobs:
        kernels = time_jobs(run, "cuda", jobs, {})
        time_jobs(
            run, "jax", {name: job for name, job in jobs.items() if "jax" in job.paths}, kernels
        )
    outcome = f"{run.failures} FAILED" if run.failures else "All passed"
    run.say(f"\n{outcome}, in {time.monotonic() - BEGAN:.0f} s.")
    print(f"The report is in {options.report}")
    sys.exit(bool(run.failures))


def driver():
    if not shutil.which("nvidia-smi"):
        return ""
    query = ["nvidia-smi", "--query-gpu=driver_version", "--format=csv,noheader"]
    versions = subprocess.run(query, capture_output=True, text=True).stdout.split()
    return f", for driver {', '.join(set(versions))}"


if __name__ == "__main__":
    main()
