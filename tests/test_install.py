"""The built distributions, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest

import jaxmesh as jm

ROOT = Path(__file__).parents[1]
USE = """
import jaxmesh as jm, jaxmesh._kernels, numpy as np, onn
mesh, target = jm.clements(3), np.eye(3)[[1, 2, 0]]
assert jm.matrix_error(jm.transfer_matrix(mesh, jm.decompose(mesh, target)), target) < 1e-5
print(jm.__file__, onn.__file__, onn.load("n64").n, jaxmesh._kernels.describe(), sep="\\n")
"""


def python(*arguments, **environment):
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    own = {name: value for name, value in os.environ.items() if not name.startswith("JAXMESH")}
    environment = own | environment | {"PATH": path}
    done = subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("compiler", "runs_on"),
    [
        (shutil.which("c++"), "compiled CPU kernels"),
        ("no-such-compiler", "JAX alone (the kernels were not built"),
    ],
    ids=["compiler", "no compiler"],
)
def test_a_wheel_from_the_sdist(compiler, runs_on):
    if compiler is None:
        pytest.skip("there is no C++ compiler")
    options = ["--no-isolation", "--skip-dependency-check", "-Ccmake.build-type=None", "-o", "."]
    python("-m", "build", *options, str(ROOT), CXX=compiler)
    with zipfile.ZipFile(next(Path().glob("*-py3-none-*.whl"))) as wheel:
        wheel.extractall("site")
        assert {name.split("/")[1] for name in wheel.namelist()} >= {"py.typed", "models"}
    assert f"Version: {jm.__version__}" in next(Path("site").glob("*/METADATA")).read_text()

    # -S leaves out the editable install, which would be found before any path.
    site = Path("site").resolve()
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    *files, n, description = python("-S", "-c", USE, PYTHONPATH=paths).splitlines()
    assert all(Path(file).is_relative_to(site) for file in files)
    assert n == "64"
    assert description.startswith(runs_on)
