"""The library that nvcc built. `make cuda` makes a warning or a spilt register fail that build."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.cuda

ROOT = Path(__file__).parents[2]


def python(code, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "CUDA_VISIBLE_DEVICES": ""} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=environment
    )
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("setting", "on_gpu"),
    [("cuda", "compiled CUDA kernels"), ("", "JAX alone (JAXMESH_KERNELS=cuda turns")],
)
def test_the_version_says_what_runs_on_each(setting, on_gpu):
    code = "from jaxmesh._cli import group; group(['--version'])"
    lines = python(code, JAXMESH_KERNELS=setting).splitlines()
    assert lines[1].startswith("runs on compiled CPU kernels")
    assert lines[2].startswith(f"on a GPU, {on_gpu}")
    assert lines[2].endswith("but JAX finds no GPU here")


ONE_KERNEL = """
#include "gpu/elementwise.h"
namespace jaxmesh {
JAXMESH_TEAM_KERNEL(phasor, Elementwise<Phasor<T>>)
}
"""


def test_a_launch_that_fails_raises_with_the_message_of_cuda():
    """The real launch is put behind a CPU's handler, in a process that can see no GPU."""
    build = Path(os.environ["JAXMESH_KERNELS_FOLDER"])
    nvcc = Path(re.search(r"^NVCC:FILEPATH=(.*)", (build / "CMakeCache.txt").read_text(), re.M)[1])
    objects = [next(build.rglob(f"{name}.cc.o")) for name in ("call", "on_cpu")]
    Path("one.cu").write_text(ONE_KERNEL)
    flags = [
        "-std=c++17",
        "-shared",
        "-Xcompiler=-fPIC",
        f"-I{ROOT}/cpp",
        f"-L{nvcc.parents[1]}/lib",
    ]
    subprocess.run([nvcc, *flags, "-o", "libthreads.so", "one.cu", *objects], check=True)
    code = "import jax; from jaxmesh._kernels import handlers; print(jax.jit(handlers.phasor)(1.0))"
    output = python(code, JAXMESH_KERNELS="threads", JAXMESH_KERNELS_FOLDER=".")
    assert re.search("jaxmesh kernel: CUDA: (CUDA driver version|no CUDA-capable device)", output)
