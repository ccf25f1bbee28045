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

EXPLICIT = """
import contextlib, onn
from flax import nnx
from reference import haar, matrix, random_phases

devices, mesh, target = jax.make_mesh((2,), ("x",)), jm.clements(3), haar(3)
phases, keys = random_phases(mesh), jax.random.split(jax.random.key(0), 4)
process = jm.ErrorModel(splitter=0.05, detector_noise=0.01)
chips = jax.vmap(lambda key: jm.ErrorModel(splitter=0.05).sample(key, mesh))(keys)
fields = np.exp(1j * np.arange(24.0)).reshape(4, 2, 3)
network = onn.ONN(4, features="vector", classes=2)
layer = onn.SVDLayer(3, 4, rngs=nnx.Rngs(0))

def draw(key):
    return jm.configure(mesh, jm.haar_unitary(key, 3), process.sample(key, mesh), key=key).error

def split(tree):
    return jax.device_put(tree, jax.NamedSharding(devices, jax.P("x")))

def slope(fields):
    return jax.grad(lambda x: abs(jm.propagate(mesh, phases, x)[..., 0]).sum())(fields.real)

cases = [
    (lambda x: jm.propagate(mesh, phases, x), fields),
    (jax.jit(slope), fields),
    (jax.vmap(draw), keys),
    (jax.vmap(lambda chip: jm.transfer_matrix(mesh, phases, chip)), chips),
    (jax.jit(jax.vmap(lambda chip: jm.program(mesh, target, chip).error)), chips),
    (network, fields.real[:, 0]),
    (layer, fields.real.reshape(8, 3)),
]
for index, (function, inputs) in enumerate(cases):
    expected = function(inputs)
    for context in [contextlib.nullcontext, lambda: jax.set_mesh(devices)][: 1 + index % 2]:
        with context():
            found = function(split(inputs))
        assert found.sharding.spec[0] == "x", index
        np.testing.assert_allclose(found, expected, atol=1e-5, err_msg=str(index))
np.testing.assert_allclose(cases[0][0](split(fields)), fields @ matrix(mesh, phases).T)

whole = split(haar(4))  # one matrix, with its rows on two devices
assert jm.matrix_error(jm.nearest_unitary(whole), whole, up_to="port_phases") < 1e-7
with jax.set_mesh(devices):
    data = jm.sweep(3, splitter=0.1, methods="uncorrected", draws=2, progress=False)
assert data.error.min() > 0.01
"""

LAPACK = """
import faulthandler, joblib
faulthandler.dump_traceback_later(300, exit=True)  # no signal ends the deadlock
jax.config.update("jax_num_cpu_devices", max(2, joblib.cpu_count()))
from jaxmesh._studies import draws

seen, fetch = set(), draws._fetch
def watching(team, span, outcomes):
    seen.add(len(outcomes["error"].devices()))
    return fetch(team, span, outcomes)
draws._fetch = watching

def ours(key, n):
    return jm.nearest_unitary(jax.random.normal(key, (n, n), complex))

def own(key, n):
    left, _, right = jax.numpy.linalg.svd(jax.random.normal(key, (n, n), complex))
    return left @ right

options = {"splitter": 0.02, "methods": "uncorrected", "draws": 200, "progress": False}
guarded = jm.sweep(32, targets=ours, **options)
solved = jm.sweep(32, **options | {"methods": jm.methods.Solve(2, inputs=range(16))})
assert solved.error.max() < guarded.error.min() / 3
assert seen == {jax.device_count()}
np.testing.assert_allclose(jm.sweep(32, targets=own, **options).error, guarded.error)
assert seen == {jax.device_count(), 1}
"""

# The first device plays a GPU, which is JAX's default, and the second the CPU beside it.
PLACEMENT = """
import jax.numpy as jnp
from jaxmesh._support import placement
from reference import haar

gpu, cpu = jax.devices()
placement._cpu_beside_default = lambda: cpu
mesh, target, key = jm.clements(3), haar(3), jax.random.key(0)

def place(tree):
    (found,) = set().union(*(x.devices() for x in jax.tree.leaves(tree)))
    return found

chip = jm.ErrorModel(0.02, detector_noise=1e-4).sample(key, mesh)
calls = [
    lambda u: jm.configure(mesh, u, chip, key=key).phases,
    lambda u: jm.program(mesh, u, chip).phases,
    lambda u: jm.transfer_matrix(mesh, jm.decompose(mesh, u)),
    lambda u: jm.matrix_error(jm.nearest_unitary(u), target),
]
assert place([jm.haar_unitary(key, 3), chip.alpha]) == cpu
assert place(jm.haar_unitary(jax.device_put(key, gpu), 3)) == gpu
assert place(jm.solve(mesh, target, steps=2).phases) == cpu
for call in calls:
    assert place(call(target)) == cpu
    assert place(call(jnp.asarray(target))) == place(call(jax.device_put(target, gpu))) == gpu
    with jax.default_device(gpu):
        assert place(call(target)) == gpu
assert place(jax.vmap(calls[-1])(target[None])) == place(jax.jit(calls[-1])(target)) == gpu
phases = jm.decompose(mesh, target)
assert place(jm.propagate(mesh, phases, np.ones((10, 3)))) == cpu
assert place(jm.propagate(mesh, phases, np.ones((10**5, 3)))) == gpu

class Watching(jm.SimulatedDevice):
    def measure(self, field):
        seen.add(place(jnp.zeros(1)))
        return super().measure(field)

seen = set()
jm.configure(mesh, jnp.asarray(target), Watching(mesh, chip, key=key))
jm.calibrate(jm.clements(2), Watching(jm.clements(2)), key=key, progress=False)
assert seen == {cpu}
"""

DEFAULT_DEVICE = """
from jaxmesh._studies import draws

fetch = draws._fetch
def watching(team, span, outcomes):
    seen.update(outcomes["error"].devices())
    return fetch(team, span, outcomes)
draws._fetch = watching

errors = []
for chosen, used in [(jax.devices()[1], jax.devices()[1:2]), ("cpu", jax.devices())]:
    seen = set()
    with jax.default_device(chosen):
        errors.append(jm.sweep(3, splitter=0.1, methods="uncorrected", draws=6).error)
    assert seen == set(used)
np.testing.assert_allclose(*errors)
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


def test_inputs_that_are_sharded_over_explicit_axes():
    python(EXPLICIT, JAX_NUM_CPU_DEVICES="2")


def test_beside_a_gpu_plain_calls_stay_on_the_cpu_and_its_own_arrays_stay_on_it():
    python(PLACEMENT, JAX_NUM_CPU_DEVICES="2")


def test_a_sweep_runs_on_the_default_device_if_one_is_set():
    python(DEFAULT_DEVICE, JAX_NUM_CPU_DEVICES="3")


def test_a_sweep_over_factorisations_ends():
    python(LAPACK)


def test_a_sweep_quietens_blas_while_it_runs_and_takes_only_the_devices_it_can_use():
    python(BLAS, JAX_NUM_CPU_DEVICES="5")


@pytest.mark.parametrize(("affinity", "draws"), [(1, 100), (8, 1)])
def test_a_command_takes_no_more_devices_than_cores_or_draws(affinity, draws):
    assert python(COUNT, affinity, draws) == "1\n"
