"""What `check.py` computes on the CPU and on the GPU, and how near the two must be."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from flax import nnx

import jaxmesh as jm
import onn
from jaxmesh.methods._registry import BY_NAME

# Between them these have every source of error. Those of a DAC are apart, since in float32 rounding
# decides where a setting lands.
OPTICS = {"splitter": 0.02, "phase": 0.02, "loss": 0.01, "output_phase": 0.1, "bias": 0.01}
OPTICS |= {"reflectivity": 0.51, "reflectivity_spread": 0.01, "detector_noise": 1e-3}
OPTICS |= {"loss_db": 0.02, "loss_db_spread": 0.01, "port_loss_db_spread": 0.1}
HEATERS = {"splitter": 0.02, "heater_spread": 0.01, "crosstalk": 1e-3, "heater_loss": 0.01}
HEATERS |= {"detuning": 0.01, "dispersion": 2.0}
DAC = {"splitter": 0.02, "dac_bits": 9, "dac_noise": 0.005}
# On a large mesh, self-configuration enlarges rounding unless the splitters are fine.
PLAIN, FINE = {"splitter": 0.02}, {"splitter": 0.003}

ROUNDING = {"float64": 1e-8, "float32": 2e-3}
DESCENT = {"float64": 1e-6, "float32": 0.01}  # a few steps of an optimiser enlarge the rounding
CHANCE = {"float64": 1e-6, "float32": 0.5}


@dataclasses.dataclass(frozen=True)
class Case:
    """`compute(n)` gives a list of arrays.

    Attributes:
        limits: For each precision, how far an array may be from the CPU's, relative to its norm.
        paths: The GPU's ways of computing that can finish it in time.
    """

    compute: Callable
    n: int
    limits: dict = dataclasses.field(default_factory=ROUNDING.copy)
    paths: tuple = ("jax", "cuda")


def sweeping(name, errors, **layout):
    method = BY_NAME[name](4) if name in ("solve", "lbfgs", "sgd", "insitu") else BY_NAME[name]()
    layout = {"mesh": method.needs.meshes[0]} | layout

    def compute(n):
        options = {"methods": [method], "draws": 3, "progress": False}
        return [jm.sweep(n, **options, **layout, **errors).error.values]

    return compute


def in_chunks(n):
    """So many draws that the tiles are wide, and that teams queue for the card."""
    options = {"methods": ["uncorrected", "nulling"], "draws": n**2, "memory": 3e3 * n**3}
    return [jm.sweep(n, **options, **FINE, progress=False).error.values]


def batch(function, count=3):
    return jax.tree.leaves(jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(0), count)))


def gradients(make, many=False, **errors):
    def compute(n):
        mesh = make(n)

        def loss(phases, chip, weights):
            return (jm.transfer_matrix(mesh, phases, chip) * weights).real.sum()

        def one(key):
            angles = jax.random.uniform(key, (2 * mesh.size + n,), maxval=6)
            phases = jm.Phases(*jax.numpy.split(angles, [mesh.size, 2 * mesh.size]))
            chip = jm.ErrorModel(0.02, **errors).sample(key, mesh)
            weights = jax.random.normal(key, (n, n), complex)
            return jax.grad(loss, (0, 1))(phases, chip, weights)

        return batch(one, 8 * n if many else 3)

    return compute


def through_tracked(n):
    def error(sigma, key):
        mesh, target = jm.clements(n), jm.haar_unitary(key, n)
        return jm.configure(mesh, target, jm.ErrorModel(sigma).sample(key, mesh), "tracked").error

    return batch(functools.partial(jax.value_and_grad(error), 0.1))


def solving_a_block(n):
    def one(key):
        mesh, target = jm.clements(n), jm.haar_unitary(key, n)[:, :2]
        chip = jm.ErrorModel(0.1).sample(key, mesh)
        result = jm.solve(mesh, 0.9 * target, chip, inputs=[0, 1], steps=3)
        return result.error, jm.nearest_unitary(jax.random.normal(key, (n, n), complex))

    return batch(one)


def learning_a_twin(n):
    """Two fits part ways, so the powers that they predict are compared."""
    mesh, key = jm.clements(n), jax.random.key(0)
    chip = jm.ErrorModel(0.02, phase=1.0, heater_spread=0.02).sample(key, mesh, np.float32)
    device = jm.SimulatedPowerDevice(mesh, chip, limit=10)
    twin = jm.Twin.learn(mesh, device, limit=10, key=key, progress=False)
    return [abs(twin.matrix(np.full_like(device.drive, x))) ** 2 for x in (3, 8)]


def digits(count):
    labels = np.arange(count) % 4
    rng = np.random.default_rng(0)
    return rng.random((4, 28, 28))[labels] + 0.3 * rng.random((count, 28, 28)), labels


def network(n):
    model = onn.ONN(int(n**0.5) ** 2)
    nnx.update(model, jax.tree.map(lambda x: x.astype(float), nnx.state(model)))
    return model


def training(n):
    data = digits(600)
    options = {"epochs": 2, "errors": jm.ErrorModel(0.01), "progress": False}
    model, history = onn.train(network(n), data, **options)
    scores = onn.evaluate(
        model, data, splitter=0.02, methods="uncorrected", draws=3, progress=False
    )
    return [history.loss.values, scores.error.values]


# The slowest come first.
CASES = {
    "a twin": Case(learning_a_twin, 3, {"float32": 0.01}),  # it chooses its own precision
    "solve, for a block": Case(solving_a_block, 37, DESCENT),
    "training, and evaluate": Case(training, 64, DESCENT | {"float64": 1e-3}),
    # At this size the CPU follows the stray light in float32, whatever the precision.
    "nulling, the largest": Case(
        sweeping("nulling", FINE), 1024, {"float64": 1e-4, "float32": 0.05}, ("cuda",)
    ),
    "uncorrected, the largest": Case(sweeping("uncorrected", PLAIN), 1024, paths=("cuda",)),
    "nulling, large": Case(sweeping("nulling", PLAIN), 131),
    "a sweep in several chunks": Case(in_chunks, 48, paths=("cuda",)),
    "tracked, large": Case(sweeping("tracked", FINE), 300),
    "nulling, with a DAC": Case(sweeping("nulling", DAC), 33, CHANCE),
    "tracked, with heaters": Case(sweeping("tracked", HEATERS), 5),
    "tracked, on 3-MZIs": Case(sweeping("tracked", OPTICS, cell="3mzi"), 64),
    "uncorrected, on 3-MZIs": Case(sweeping("uncorrected", PLAIN, cell="3mzi"), 129),
    **{
        f"{name}, with every optical error": Case(sweeping(name, OPTICS), 7, DESCENT)
        for name in BY_NAME
    },
    "uncorrected, on a triangle": Case(
        sweeping("uncorrected", PLAIN, mesh="reck", screen="input"), 2
    ),
    "the gradient of tracked": Case(through_tracked, 9),
    "the gradient of a large matrix": Case(gradients(jm.clements), 512, paths=("cuda",)),
    "the gradients of many": Case(gradients(jm.clements, many=True), 50),
    "the gradient of a lossy one": Case(gradients(jm.reck, loss=0.3), 33),
    "the gradient of a butterfly": Case(gradients(jm.butterfly), 1024),
}

# These have every CUDA kernel, with its matrices in shared memory and out of it.
SANITIZED = [
    "nulling, large",
    "nulling, with a DAC",
    "uncorrected, on 3-MZIs",
    "local, with every optical error",
    "the gradient of a lossy one",
    "the gradient of a butterfly",
]
