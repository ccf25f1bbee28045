"""Each kernel against its JAX definition, on every instruction set that this CPU has."""

import functools
import shutil
import types

import jax
import numpy as np
import pytest
import scipy.linalg
from drawings import CELLS, Drawing, scattered
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import LAYOUTS, error, matrix, random_errors, random_phases
from two_ways import PRECISIONS, SEEDS, assert_close, both_ways, cast, each_set

import jaxmesh as jm
from jaxmesh._kernels import call, handlers
from jaxmesh._optics.blocks import apply_blocks
from jaxmesh._optics.route import route
from jaxmesh._optics.schedule import Schedule
from jaxmesh._optics.trials import send_trials

pytestmark = pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("real", [np.float32, np.float64])
def test_sines_and_arctangents(real):
    rng = np.random.default_rng(0)
    angles = [np.arange(-40, 41) * np.pi / 8, [-0.0, 1e-30, 1e5, 1e18, np.inf, np.nan]]
    angles += [rng.normal(size=20001) * 10.0 ** rng.integers(-3, 7, 20001)]
    angles = np.concatenate(angles).astype(real)
    edges = [0.0, -0.0, 1, -1, 1e-30, np.inf, np.nan]
    z = np.array([complex(a, b) for a in edges for b in edges] + list(gaussian(0, 20001)))
    z = cast(z, real)
    with np.errstate(invalid="ignore"):
        expected = (
            np.cos(angles.astype(float)),
            np.sin(angles.astype(float)),
            np.angle(z.astype(complex)),
        )
    for phasor, angle in each_set(
        lambda x, z: (handlers.phasor(x), handlers.argument(z)), angles, z
    ):
        for found, true in zip((phasor.real, phasor.imag, angle), expected, strict=True):
            np.testing.assert_allclose(found, true, rtol=3 * np.finfo(real).eps, atol=1e-25)


@settings(max_examples=8)
@given(st.integers(1, 100), PRECISIONS, SEEDS)
@example(1, np.float64, 0)
def test_the_qr_is_the_one_with_a_positive_diagonal(n, real, seed):
    a = gaussian(seed, n, n)
    q, r = scipy.linalg.qr(a)

    def alone_and_in_lanes(a):
        return handlers.orthonormalise(a), jax.vmap(handlers.orthonormalise)(a[None].repeat(16, 0))[
            -1
        ]

    for found in sum(each_set(alone_and_in_lanes, cast(a, real)), ()):
        assert_close(found, cast(q * np.sign(np.diag(r)), real), 10 * np.linalg.cond(a))
        assert error(found.conj().T @ found, np.eye(n)) < 30 * np.finfo(real).eps


@settings(max_examples=2)
@given(st.integers(2, 70), st.sampled_from(LAYOUTS), st.integers(1, 150), PRECISIONS, SEEDS)
@example(1, LAYOUTS[0], 3, np.float64, 0)
@example(2, LAYOUTS[1], 1, np.float32, 0)
@example(67, LAYOUTS[0], 131, np.float32, 0)
@example(19, LAYOUTS[2], 17, np.float64, 0)
@example(24, LAYOUTS[3], 40, np.float64, 0)
@example(9, LAYOUTS[4], 9, np.float32, 0)
def test_the_forward_model_and_its_gradient(n, layout, count, real, seed):
    mesh = jm.Mesh(layout[0], n, layout[1])
    chip = jm.Chip(**random_errors(mesh, seed, splitter=0.1, phase=0.1, loss=0.05))
    fields = gaussian(seed, count, n)

    def both(phases, chip, fields):
        out, back = jax.vjp(lambda p, c, f: jm.propagate(mesh, p, f, c), phases, chip, fields)
        return out, back(fields[::-1])

    arguments = cast((random_phases(mesh, seed), chip, fields), real)
    for pair in both_ways(both, *arguments):
        assert_close(*pair, 50 * n)


def by_hand(mesh, blocks, fields, cotangent):
    """The output and both gradients, in long doubles and with every field stored."""
    fields, cotangent = (np.array(x, np.clongdouble) for x in (fields, cotangent))
    inputs, gradient = [], np.zeros(blocks.shape, np.clongdouble)
    for k, pair in enumerate(mesh.pairs):
        inputs.append(fields[pair])
        fields[pair] = blocks[..., k] @ inputs[k]
    for k, pair in reversed(list(enumerate(mesh.pairs))):
        gradient[..., k] = cotangent[pair] @ inputs[k].T
        cotangent[pair] = blocks[..., k].T @ cotangent[pair]
    return fields, gradient, cotangent


@settings(max_examples=12)
@given(
    st.builds(jm.Mesh, st.sampled_from(["clements", "reck"]), st.integers(2, 60)),
    st.sampled_from([0, 0.1, 3, "dark"]),
    PRECISIONS,
    SEEDS,
)
@example(jm.clements(45), 3, np.float32, 0)
@example(jm.layout(70, scattered(70, 900)), 0, np.float64, 0)
@example(jm.layout(37, scattered(37, 400)), 3, np.float32, 0)
@example(jm.layout(20, scattered(20, 150)), "dark", np.float64, 0)
@example(jm.butterfly(64), 0.1, np.float32, 0)
@example(jm.clements(2, depth=40), 3, np.float64, 0)
@example(jm.clements(21, depth=11), 0.1, np.float64, 0)
@example(jm.clements(64), 3, np.float64, 0)
@example(jm.reck(33), "dark", np.float64, 0)
def test_the_gradient_bears_any_loss_and_the_light_cone(mesh, loss, real, seed):
    """A loss exponent of 3 is 13 dB in an arm, and a dark arm leaves a block with no inverse."""
    rng = np.random.default_rng(seed)
    passed = rng.random((mesh.size, 1, 2))
    passed = passed > 0.05 if loss == "dark" else np.exp(-loss * passed)
    blocks = np.moveaxis(np.linalg.qr(gaussian(seed, mesh.size, 2, 2))[0] * passed, 0, -1)
    fields = np.diag(gaussian(2, mesh.n) * (np.arange(mesh.n) != 1))  # mode 1 has no light
    blocks, fields, cotangent = cast((blocks, fields, gaussian(1, mesh.n, mesh.n)), real)

    def gradients(blocks, fields, cotangent):
        out, back = jax.vjp(lambda b, f: apply_blocks(mesh, b, f), blocks, fields)
        (in_the_cone,) = jax.vjp(lambda b: apply_blocks(mesh, b, fields), blocks)[1](cotangent)
        short, short_back = jax.vjp(
            lambda b, d: apply_blocks(mesh, b, d), blocks, fields.diagonal()
        )
        return out, *back(cotangent), in_the_cone, short, *short_back(cotangent)

    out, of_blocks, of_fields = by_hand(mesh, blocks, fields, cotangent)
    expected = out, of_blocks, of_fields, of_blocks, out, of_blocks, of_fields.diagonal()
    for found in each_set(gradients, blocks, fields, cotangent):
        for a, b in zip(found, expected, strict=True):
            assert abs(a - b).max() <= 1000 * np.finfo(real).eps * abs(b).max()


@pytest.mark.parametrize(
    "make", [jm.clements, jm.reck, functools.partial(jm.clements, screen="input", cell="splitter")]
)
def test_the_program_of_a_wall_holds_no_table_of_its_cells(make):
    def length(mesh):
        phases = jm.Phases(
            *(jax.ShapeDtypeStruct((k,), float) for k in (mesh.size,) * 2 + (mesh.n,))
        )
        gradient = jax.grad(lambda p: abs(jm.transfer_matrix(mesh, p)).sum())
        return len(jax.jit(gradient).lower(phases).as_text())

    assert length(make(2048)) < 8 * length(make(256))  # with 64 times the cells


BLOCKS, FIELDS = np.zeros((2, 2, 6), complex), np.zeros((4, 3), complex)
ROUTE, STEPS = route(jm.clements(4))[0], Schedule(jm.clements(4))
ASTRAY = types.SimpleNamespace(order=STEPS.order + 1, alternates=True, from_output=False)
SQUARE, FLOORS = np.eye(4, dtype=complex), np.zeros((2, 6))
MISUSES = {
    "a cell does not": lambda: handlers.propagate(ROUTE, BLOCKS[..., :5], FIELDS),
    "does not fit": lambda: handlers.propagate(ROUTE, BLOCKS, FIELDS[:3]),
    "input 1 has the wrong dtype": lambda: handlers.propagate(ROUTE, BLOCKS, FIELDS.astype("F")),
    r"input 3 must have shape \(1, 4, 3\), got \(1, 4, 2\)": lambda: handlers.pull_back(
        ROUTE, BLOCKS, FIELDS, FIELDS, FIELDS[:, :2], True
    ),
    "precede its child": lambda: handlers.chain(np.arange(4), np.arange(5), SQUARE[0]),
    "fit the mesh": lambda: handlers.pull_back(
        ROUTE._replace(bands=ROUTE.bands + 99), BLOCKS, *[FIELDS] * 3, True
    ),
    "a part does not": lambda: handlers.trials(
        np.full((7, 3), 4, np.int32), BLOCKS, FIELDS.real[:1], FIELDS
    ),
    "input 0 must have shape": lambda: handlers.orthonormalise(FIELDS),
    "not there": lambda: handlers.eliminate(ASTRAY, SQUARE, FLOORS),
    r"input 3 must have shape \(1, 4, 6\)": lambda: handlers.eliminate_in_place(
        STEPS, SQUARE, (*BLOCKS[0], BLOCKS[0], None), FLOORS[0]
    ),
    "too small": lambda: call.call("orthonormalise", [SQUARE], [((4, 4), complex)], work=1),
    "missing": lambda: call.call("phasor", [np.zeros(3)], [((3,), complex)], work=1),
    "result 0 must have": lambda: call.call(
        "phasor", [np.zeros(3)], [((2,), complex)], work=1, parts=1
    ),
}


@pytest.mark.parametrize("message", MISUSES)
def test_handlers_check_what_they_are_given(message):
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match=message):
        each_set(MISUSES[message])


@pytest.mark.parametrize(
    ("mesh", "count", "real"),
    [
        (jm.clements(5, screen="diagonal"), 37, np.float64),
        (jm.reck(4, screen="input"), 1, np.float64),
        (jm.clements(8), 700, np.float32),
    ],
    ids=str,
)
def test_trials_and_their_gradient(mesh, count, real):
    errors = random_errors(mesh, splitter=0.05, phase=1, loss=0.1)
    reached = np.random.default_rng(0).uniform(-9, 9, (mesh.n**2, count))

    def both(errors, reached, fields, cotangent):
        out, back = jax.vjp(
            lambda e, *rest: send_trials(mesh, jm.Chip(**e), *rest), errors, reached, fields
        )
        return out, back(cotangent)

    light = gaussian(0, 2, mesh.n, count)
    expected = matrix(
        mesh, jm.Phases(*np.split(reached[:, -1], [mesh.size, 2 * mesh.size])), **errors
    )
    for found, defined in both_ways(both, *cast((errors, reached, *light), real)):
        assert_close(found, defined, 300)
        assert_close(found[0][:, -1], cast(expected @ light[0, :, -1], real), 100)


@pytest.mark.parametrize("cell", CELLS)
def test_trials_on_any_mesh(cell):
    drawing = Drawing(5, scattered(5, 9), "input" if cell == "3mzi" else "output", cell, "lower")
    errors, phases = drawing.errors(phase=1, loss=0.1), drawing.phases()
    phases.theta[:] *= cell != "splitter"
    reached = np.concatenate(phases)[:, None].repeat(5, axis=1)

    def both(reached, cotangent):
        send = functools.partial(send_trials, drawing.mesh, jm.Chip(**errors))
        out, back = jax.vjp(send, reached, np.eye(5) + 0j)
        return out, back(cotangent)

    for found, defined in both_ways(both, reached, gaussian(0, 5, 5)):
        assert_close(found, defined, 300)
        assert error(found[0], drawing.matrix(phases, **errors)) < 1e-14
