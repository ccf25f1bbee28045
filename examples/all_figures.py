"""Redraw the figures in docs/figures, and run the notebooks, in place.

The scripts that only print a table are run when they are named, or with `tables`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]
NOT_RESULTS = ["all_figures", "common", "demo", "driver", "visa_driver"]
PROGRESS_BAR = "application/vnd.jupyter.widget-view+json"


def groups():
    scripts = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem not in NOT_RESULTS]
    figures = [path for path in scripts if "common.save(" in path.read_text()]
    return {
        "figures": figures,
        "notebooks": sorted(ROOT.glob("notebooks/*.ipynb")),
        "tables": [path for path in scripts if path not in figures],
    }


def run_script(path, options):
    command = [sys.executable, path, "--out", options.out or ROOT / "docs/figures"]
    command += ["--data", options.data] * ("data=True" in path.read_text())
    subprocess.run(command + ["--quick"] * options.quick, check=True)


def run_notebook(path, options):
    """A notebook that fails is left as it was."""
    notebook = nbformat.read(path, as_version=4)
    metadata = nbformat.from_dict(notebook.metadata)
    environment = {name: value for name, value in os.environ.items() if name != "JAXMESH_QUICK"}
    environment |= {"JAXMESH_QUICK": "1"} if options.quick else {}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, env=environment)
    notebook.metadata = metadata
    tidy(notebook)
    nbformat.write(notebook, options.out / path.name if options.out else path)


def tidy(notebook):
    """Drop progress bars and warnings, and refuse an output that names a folder of this machine."""
    folders = [f"{folder}/" for folder in (ROOT, Path.home(), sys.prefix, tempfile.gettempdir())]
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        kept = []
        for output in cell.outputs:
            shown = output.get("data", {})
            text = output.get("text", "") + shown.get("text/plain", "") + shown.get("text/html", "")
            if output.get("name") == "stderr":
                print(text, file=sys.stderr)
            elif any(folder in text for folder in folders):
                raise ValueError(f"an output names a folder of this machine: {text}")
            elif PROGRESS_BAR not in shown:
                kept.append(output)
        cell.outputs = kept
        cell.metadata.pop("execution", None)


def run_all(paths, options):
    """Go on after a failure. Returns the names of those that failed."""
    seconds, failed = {}, []
    for path in paths:
        print(f"\n== {path.name}", flush=True)
        start = time.perf_counter()
        try:
            (run_notebook if path.suffix == ".ipynb" else run_script)(path, options)
        except Exception as error:
            print(error, file=sys.stderr)
            failed.append(path.stem)
        seconds[path.stem] = time.perf_counter() - start
        print(f"== {path.name} took {seconds[path.stem]:.0f} s", flush=True)
    print()
    for name, taken in [*seconds.items(), ("in all", sum(seconds.values()))]:
        print(f"{name:24}{taken:6.0f} s{'  FAILED' * (name in failed)}")
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="names, such as dac, or figures, notebooks, tables")
    parser.add_argument("--data", default="mnist", help="mnist, sample or a path")
    parser.add_argument("--out", type=Path, help="a folder to write to, and not in place")
    parser.add_argument("--quick", action="store_true", help="small sizes, written to out/")
    options = parser.parse_args()
    if options.quick or options.out:
        options.out = options.out or Path("out")
        options.out.mkdir(parents=True, exist_ok=True)

    known = groups()
    names = options.only or ["figures", "notebooks"]
    known |= {path.stem: [path] for paths in known.values() for path in paths}
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no {', '.join(unknown)}: choose from {', '.join(known)}")
    if failed := run_all(dict.fromkeys(path for name in names for path in known[name]), options):
        sys.exit(f'To run again what failed: make figures ONLY="{" ".join(failed)}"')


if __name__ == "__main__":
    main()
