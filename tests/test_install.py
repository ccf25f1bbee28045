"""The built distributions, away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import jax
import pytest

import jaxmesh as jm
from jaxmesh._kernels.library import REINSTALL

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
    # Nor may a CUDA compiler that fails cost the CPU its kernels.
    python("-m", "build", *options, str(ROOT), CXX=compiler, CUDACXX=shutil.which("false"))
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


BACKEND = """
import os, pathlib, zipfile

def build_wheel(folder, *_, **__):
    name = "stand_in-1-py3-none-any.whl"
    with zipfile.ZipFile(pathlib.Path(folder, name), "w") as wheel:
        wheel.writestr("stand_in.py", f"print({os.environ['COMPILER']!r})")
        wheel.writestr("stand_in-1.dist-info/METADATA", "Metadata-Version: 2.1\\nName: stand-in\\nVersion: 1")
        wheel.writestr("stand_in-1.dist-info/WHEEL", "Wheel-Version: 1.0\\nRoot-Is-Purelib: true")
        wheel.writestr("stand_in-1.dist-info/RECORD", "stand_in.py,,")
    return name
"""  # noqa: E501


@pytest.mark.parametrize("advice", REINSTALL, ids=["pip", "uv"])
def test_the_advice_to_build_again_works_for_a_git_url(advice):
    """On a package that only records what it was built with, which takes a second."""
    assert advice in (ROOT / "docs/kernels.md").read_text()
    (source := Path("source").resolve()).mkdir()
    (source / "backend.py").write_text(BACKEND)
    (source / "pyproject.toml").write_text(
        '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]'
    )
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in ("init -q", "add .", "commit -qm first"):
        subprocess.run([*git, *words.split()], check=True)
    python("-m", "venv", "--without-pip", "env")

    def install(command, compiler):
        words = command.split()
        words.insert(words.index("install") + (words[0] == "uv"), "--python=env/bin/python")
        url, cache = f"git+{source.as_uri()}", str(Path("cache").resolve())
        python("-m", *words, "--no-index", url, COMPILER=compiler, XDG_CACHE_HOME=cache)
        return subprocess.check_output(["env/bin/python", "-Bc", "import stand_in"], text=True)

    plain = advice.partition(" --")[0]
    assert [install(plain, "none"), install(plain, "gcc")] == ["none\n"] * 2
    assert install(advice, "gcc") == "gcc\n"


TOO_OLD = """
#include "xla/ffi/api/c_api.h"
extern "C" int jaxmesh_cpu_level() { return 0; }
extern "C" XLA_FFI_Error* jaxmesh_phasor(XLA_FFI_CallFrame* frame) {
  auto* asked = reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame->extension_start);
  asked->metadata->api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, 0, 0};
  return nullptr;
}
"""


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_kernels_that_xla_refuses_give_way_to_jax_with_one_warning():
    Path("old.cc").write_text(TOO_OLD)
    build = ["c++", "-shared", "-fPIC", f"-I{jax.ffi.include_dir()}", "-olibbaseline.so", "old.cc"]
    subprocess.run(build, check=True)
    script = f"import sys; sys.stderr = sys.stdout{USE}"
    output = python("-Walways::UserWarning", "-c", script, JAXMESH_KERNELS_FOLDER=".")
    assert output.count("UserWarning") == output.count("API version (0.0)") == 1
    assert output.endswith("JAX alone (the kernels cannot be loaded)\n")
