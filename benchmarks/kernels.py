"""Each CPU kernel's share of one core's peak arithmetic rate, in float64. It needs a C++ compiler.

    python benchmarks/kernels.py

The kernels are timed by JAX's profiler, inside the jobs that use them. The peak and the kernels are
both given their best time, which is the least disturbed by other work on the machine.
"""

import collections
import os
import re
import subprocess
import tempfile
from pathlib import Path

os.environ |= {"JAX_PLATFORMS": "cpu", "LOKY_MAX_CPU_COUNT": "1"}  # one thread for each kernel

import jax
import timing

import jaxmesh as jm


def operations(n):
    """The real operations of one call, a multiply-add being two. The last five are rough."""
    k = n * (n - 1) // 2
    return {
        "propagate": 32 * k * n,
        "pull_back": 96 * k * n,
        "eliminate": 32 * n**3 / 3,
        "eliminate_back": 64 * n**3,
        "simulate": 3 * n**4 / 4 + 72 * n**3,
        "orthonormalise": 32 * n**3 / 3,
        "match": 200 * k,
        "chain": 6 * k,
        "phasor": 50 * k,
        "argument": 55 * k,
        "gaussian": 150 * n**2,
    }


def jobs(n):
    """Each with the kernels that it times. Where one is called twice, the slower call counts."""
    mesh, key = jm.clements(n), jax.random.key(0)
    target, chip = jm.haar_unitary(key, n), jm.ErrorModel(splitter=0.02).sample(key, mesh)
    gradient = jax.grad(lambda p, x: jm.matrix_error(jm.propagate(mesh, p, x), x))
    tracked, nulling = (
        lambda u, c, method=method: jm.configure(mesh, u, c, method).phases
        for method in ("tracked", "nulling")
    )
    yield ("propagate", "pull_back"), gradient, (jm.decompose(mesh, target), target)
    yield ("simulate",), nulling, (target, chip)
    yield ("eliminate", "match", "chain", "phasor", "argument"), tracked, (target, chip)
    yield ("eliminate_back",), jax.grad(lambda u: jm.decompose(mesh, u).theta.sum()), (target,)
    yield ("orthonormalise", "gaussian"), lambda key: jm.haar_unitary(key, n), (key,)


def profile(function, arguments, folder):
    """The seconds of each kernel in a function."""
    compiled = jax.jit(function).lower(*arguments).compile()
    kernels = dict(re.findall(r'%(\S+) = .*target="jaxmesh_(\w+)_', compiled.as_text()))
    with jax.profiler.trace(folder):
        timing.repeated(lambda: compiled(*arguments), 1, 8)
    trace = jax.profiler.ProfileData.from_file(str(next(folder.rglob("*.xplane.pb"))))
    calls = collections.defaultdict(list)
    for event in (e for plane in trace.planes for line in plane.lines for e in line.events):
        calls[event.name].append(1e-9 * event.duration_ns)
    best = sorted((min(calls[call]), kernel) for call, kernel in kernels.items())
    return {kernel: seconds for seconds, kernel in best}


def peak(folder):
    program, source = folder / "peak", Path(__file__).with_name("peak.cc")
    flags = ["-std=c++17", "-O2", "-march=native", "-ffp-contract=fast"]
    subprocess.run(["c++", *flags, f"-I{source.parents[1]}/cpp", "-o", program, source], check=True)
    return float(subprocess.check_output([program]).split()[0])


with tempfile.TemporaryDirectory() as scratch:
    timing.header()
    most, times = peak(Path(scratch)), {}
    for n in (64, 256):
        for names, function, arguments in jobs(n):
            found = profile(function, arguments, Path(scratch, f"{names[0]}{n}"))
            if not found:
                raise SystemExit("the kernels are not in use")
            times |= {(name, n): found[name] for name in names}
    print(f"The peak is {most:.0f} GFLOP/s\n")
    timing.table("kernel", "n = 64 (ms)", "share", "n = 256 (ms)", "share")
    for name in operations(1):
        cells = (
            (1e3 * times[name, n], f"{1e-9 * operations(n)[name] / times[name, n] / most:.0%}")
            for n in (64, 256)
        )
        timing.row(name, *(cell for pair in cells for cell in pair))
