"""What needs more than one device. JAX fixes their number at its start, so each is a process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

START = """
import jax, numpy as np, jaxmesh as jm
jax.config.update("jax_enable_x64", True)
"""

SHARDING = """
from jax.sharding import NamedSharding, PartitionSpec as P
from optics.test_transforms import FIELDS, PHASES, score, slope

devices = jax.sharding.Mesh(np.array(jax.devices()), ("field",))
spread = jax.shard_map(
    lambda theta, fields: jax.lax.psum(score(theta, fields), "field"),
    mesh=devices, in_specs=(P(), P("field")), out_specs=P(),
)
split = jax.device_put(FIELDS, NamedSharding(devices, P("field")))
for function in (spread, score):
    found = jax.jit(jax.grad(function))(PHASES.theta, split)
    np.testing.assert_allclose(found, slope(PHASES.theta, FIELDS), atol=1e-7)
"""

BLAS = """
import pytest, scipy.linalg, threadpoolctl
from jaxmesh._studies import draws

def threads():
    pools = threadpoolctl.threadpool_info()
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

seen, fetch = [], draws._fetch
def watching(team, span, outcomes):
    seen.append((threads(), len(outcomes["error"].devices())))
    if len(seen) == 2:
        raise KeyboardInterrupt
    return fetch(team, span, outcomes)

draws._fetch = watching
threadpoolctl.threadpool_limits(3, "blas")
for _ in range(2):
    try:
        jm.sweep(4, splitter=0.1, methods="uncorrected", draws=2, progress=False)
    except KeyboardInterrupt:
        pass
    assert threads() == {3}
assert seen == [({1}, 2)] * 2, seen

seen.append(None)
with pytest.warns(UserWarning, match="too little.* one at a time"):
    jm.sweep(4, splitter=0.1, methods="uncorrected", draws=2, memory=1, progress=False)
assert seen[3:] == [({1}, 1)] * 2, seen
"""

COUNT = """
import os, sys
from jaxmesh._cli.common import start_jax
os.sched_getaffinity = lambda _: range(int(sys.argv[1]))
os.cpu_count = lambda: 64
start_jax("float64", draws=int(sys.argv[2]))
print(jax.device_count())
"""


def python(code, *arguments, **environment):
    own = {name: value for name, value in os.environ.items() if name != "JAX_NUM_CPU_DEVICES"}
    environment |= {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    command = [sys.executable, "-c", START + code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=own | environment)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_gradients_under_shard_map_and_with_sharded_inputs():
    python(SHARDING, JAX_NUM_CPU_DEVICES="3")


def test_a_sweep_quietens_blas_while_it_runs_and_takes_only_the_devices_it_can_use():
    python(BLAS, JAX_NUM_CPU_DEVICES="5")


@pytest.mark.parametrize(("affinity", "draws"), [(1, 100), (8, 1)])
def test_a_command_takes_no_more_devices_than_cores_or_draws(affinity, draws):
    assert python(COUNT, affinity, draws) == "1\n"
