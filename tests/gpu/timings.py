"""What `check.py` times. Each job gives a compiled function, and the units of work in one call."""

import dataclasses
import functools
import statistics
import time
from collections.abc import Callable

import cases
import jax
import numpy as np

import jaxmesh as jm
import onn
from jaxmesh._studies import draws
from jaxmesh._studies.sweep import _trial
from jaxmesh._studies.trial import Call
from jaxmesh.methods._registry import BY_NAME

PROCESS = jm.ErrorModel(splitter=0.02)


@dataclasses.dataclass(frozen=True)
class Job:
    """`prepare(n, size)` compiles, and returns what is to be timed. The best of the `sizes` counts.

    Attributes:
        target: The microseconds that an H100 should take for each of `size` units.
        paths: Without the kernels, a large gradient takes too long to compile.
    """

    prepare: Callable
    n: int
    precision: str
    sizes: tuple
    target: float | None = None
    paths: tuple = ("cuda", "jax")


def chunk(name, n, size):
    call = Call.of("clements", "output", n, BY_NAME[name](), PROCESS)
    program = draws.Program(draws.jitted(_trial), call, draws.devices_for(1), size)
    program.lowered().compile()
    return lambda: program.launch(0, 0)


def whole_sweep(n, size):
    return warmed(lambda: jm.sweep(n, PROCESS, methods="tracked", draws=size, progress=False))


def warmed(call):
    call()
    return call


def matrix_and_gradient(n, size):
    mesh, rng = jm.clements(n), np.random.default_rng(0)
    shapes = [(size, mesh.size)] * 2 + [(size, n)]
    phases = jm.Phases(*(rng.uniform(0, 6, shape).astype(np.float32) for shape in shapes))
    chips = jm.Chip(*(0.02 * rng.standard_normal(x, np.float32) for x in shapes[:2]))

    def loss(phases, chip):
        return jm.matrix_error(jm.transfer_matrix(mesh, phases, chip), np.eye(n, dtype=np.float32))

    arguments = jax.device_put((phases, chips))
    compiled = jax.jit(jax.vmap(jax.value_and_grad(loss))).lower(*arguments).compile()
    return lambda: compiled(*arguments)


def training(n, size):
    """A run of `size` steps, with all that `train` does around them."""
    model, data, epochs = cases.network(n), cases.digits(256 * min(size, 100)), -(-size // 100)
    return warmed(lambda: onn.train(model, data, epochs=epochs, validation=0, progress=False)[1])


def plain_call(n, size):
    mesh, key = jm.clements(n), jax.random.key(0)
    problem = jax.device_get((jm.haar_unitary(key, n), PROCESS.sample(key, mesh)))

    def call():
        result = jm.configure(mesh, *problem, "tracked")
        assert [device.platform for device in result.error.devices()] == ["cpu"]

    return call


JOBS = {
    "a draw of tracked": Job(functools.partial(chunk, "tracked"), 64, "float64", (1584, 15840), 3),
    "a draw of tracked in float32": Job(
        functools.partial(chunk, "tracked"), 64, "float32", (3168, 31680), 1
    ),
    "a draw of tracked, larger": Job(
        functools.partial(chunk, "tracked"), 256, "float64", (264, 1056), 150
    ),
    "a draw of nulling": Job(functools.partial(chunk, "nulling"), 64, "float64", (792, 7920), 20),
    "a draw of a whole sweep of tracked": Job(whole_sweep, 64, "float64", (50_000,)),
    **{
        f"a matrix of {n} modes and its gradient": Job(
            matrix_and_gradient,
            n,
            "float32",
            (2**24 // n**2,),
            paths=("cuda", "jax")[: 1 + (n == 64)],
        )
        for n in (64, 128, 256, 512)
    },
    "a step of training": Job(training, 64, "float32", (1000,)),
    "a plain call of tracked, on the CPU": Job(plain_call, 64, "float64", (1,)),
}


def median_seconds(call, budget):
    """The first call does not count. A slow one is timed once."""
    jax.block_until_ready(call())
    times = []
    while not times or (sum(times) < budget and len(times) < 100):
        start = time.perf_counter()
        jax.block_until_ready(call())
        times.append(time.perf_counter() - start)
    return statistics.median(times)
