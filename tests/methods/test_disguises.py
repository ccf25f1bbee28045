"""The closed forms on a standard mesh in disguise, and every method on any other."""

import jax
import numpy as np
import pytest
from drawings import Drawing, Sealed, scattered, triangle, upside_down, wall
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import NumpyChip, error, haar

import jaxmesh as jm

KEY = jax.random.key(0)
ARMS = st.sampled_from(["upper", "lower"])


def same(drawing, standard):
    """The drawing has the standard's pairs, in any order."""
    order = np.lexsort((np.min(drawing.pairs, axis=1), drawing.columns()))
    return drawing, standard, lambda u: u, order, False


def flipped(drawing, standard):
    order = np.lexsort((-np.min(drawing.pairs, axis=1), drawing.columns()))
    return drawing, standard, lambda u: u[::-1, ::-1], order, False


def from_behind(drawing, standard):
    return drawing, standard, lambda u: u.T, np.arange(len(drawing.pairs))[::-1], True


# Each with its standard mesh, the standard's target, its cells in the standard's order, and whether
# light meets their splitters the other way round.
DISGUISES = [
    same(Drawing(6, wall(6), cell="symmetric"), jm.clements(6)),
    same(Drawing(5, triangle(5), cell="symmetric", theta_on="lower"), jm.reck(5)),
    same(Drawing(5, [pair[::-1] for pair in wall(5)], phi_on="lower"), jm.clements(5)),
    flipped(
        Drawing(5, wall(5, first=1), "input", theta_on="lower", phi_on="upper"), jm.clements(5)
    ),
    flipped(Drawing(5, upside_down(5, triangle(5)), "input"), jm.reck(5, screen="input")),
    from_behind(Drawing(6, wall(6)[::-1], phi_on="lower"), jm.clements(6)),
    flipped(
        Drawing(4, upside_down(4, triangle(4)), cell="3mzi", theta_on="lower", phi_on="lower"),
        jm.reck(4, cell="3mzi"),
    ),
]
each_disguise = pytest.mark.parametrize("disguise", DISGUISES, ids=lambda each: repr(each[0]))


@st.composite
def disguises(draw):
    n = draw(st.integers(2, 8))
    pairs = draw(st.sampled_from([wall(n), triangle(n)]))[:: draw(st.sampled_from([1, -1]))]
    number = draw(st.just(range(n)[::-1]) | st.permutations(range(n)))
    pairs = [(number[a], number[b]) for a, b in pairs]
    pairs = [pair[::-1] if draw(st.booleans()) else pair for pair in pairs]
    if draw(st.booleans()):
        return Drawing(n, pairs, cell="symmetric", theta_on=draw(ARMS))
    return Drawing(
        n, pairs, draw(st.sampled_from(["output", "input"])), "mzi", draw(ARMS), draw(ARMS)
    )


@settings(max_examples=20)
@given(disguises())
def test_an_ideal_chip_and_one_with_any_offsets_are_exact(drawing):
    mesh, target = drawing.mesh, haar(drawing.n)
    assert error(drawing.matrix(jm.decompose(mesh, target)), target) < 1e-13
    errors = drawing.errors(splitter=1e-4, phase=3, output_phase=3)
    result = jm.configure(mesh, target, jm.Chip(**errors), "local")
    assert error(drawing.matrix(result.phases, **errors), target) < 1e-12


@pytest.mark.parametrize("n", [7, 24])
def test_symmetric_cells_with_jax_alone(n, jax_alone):
    drawing = Drawing(n, wall(n), cell="symmetric")
    assert error(drawing.matrix(jm.decompose(drawing.mesh, haar(n))), haar(n)) < 1e-13


@each_disguise
def test_the_error_is_that_of_the_standard_drawing(disguise):
    drawing, standard, seen, order, behind = disguise
    mesh, target, errors = drawing.mesh, haar(drawing.n, 3), drawing.errors(splitter=0.1)
    errors["alpha"] += 0.4  # so that some cells cannot reach their ratio
    theirs = {name: values[order] for name, values in errors.items()}
    if behind:
        theirs["alpha"], theirs["beta"] = theirs["beta"], theirs["alpha"]

    def on(mesh, target, chip, method):
        if method == "program":
            return jm.program(mesh, target, chip)
        return jm.configure(mesh, target, chip, method, progress=False)

    for method in ("program", "nulling", "tracked"):
        expected = float(on(standard, seen(target), jm.Chip(**theirs), method).error)
        assert expected > 1e-3
        result = on(mesh, target, jm.Chip(**errors), method)
        found = [result.error, error(drawing.matrix(result.phases, **errors), target)]
        if method != "program":
            result = on(mesh, target, device := Sealed(drawing, **errors), method)
            found.append(error(device.matrix, target))
            usual = on(standard, seen(target), NumpyChip(standard, **theirs), method)
            assert result.error == pytest.approx(float(usual.error), abs=1e-8)
        np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("disguise", [DISGUISES[i] for i in (0, 3, 5)], ids=lambda x: repr(x[0]))
@pytest.mark.parametrize(
    "sigmas",
    [
        dict.fromkeys(("phase", "loss", "output_phase", "input_loss", "output_loss"), 0.05),
        {"dac_bits": 8, "heater_bend": 0.01},
    ],
    ids=["optics", "heaters"],
)
def test_a_simulation_equals_a_run_on_a_sealed_device(disguise, sigmas):
    drawing = disguise[0]
    target, errors = haar(drawing.n), drawing.errors(splitter=0.03, **sigmas)
    jm.configure(drawing.mesh, target, device := Sealed(drawing, **errors), progress=False)
    simulated = jm.configure(drawing.mesh, target, jm.Chip(**errors))
    assert error(drawing.matrix(simulated.phases, **errors), device.matrix) < 1e-9
    assert simulated.error < 0.3


@pytest.mark.parametrize("disguise", [DISGUISES[i] for i in (0, 5)], ids=lambda x: repr(x[0]))
def test_program_allows_for_the_heaters_where_they_are(disguise):
    drawing = disguise[0]
    errors = drawing.errors(splitter=0.002, phase=2, heater_bend=0.05, crosstalk=0.01)
    errors["heater_strength"] = 1.2
    result = jm.program(drawing.mesh, haar(6), jm.Chip(**errors))
    assert error(drawing.matrix(result.phases, **errors), haar(6)) < 1e-9


def test_symmetric_cells_gain_on_a_dac_only_if_the_method_knows_of_it():
    drawing, errors = Drawing(10, wall(10), cell="symmetric"), {"dac_bits": 10}

    def rms(method):
        def one(target):
            return jm.configure(drawing.mesh, target, jm.Chip(**errors), method).error

        return np.linalg.norm(jax.vmap(one)(np.array([haar(10, seed) for seed in range(8)])))

    uncorrected = rms("uncorrected")
    assert rms("nulling") > 0.9 * uncorrected
    assert rms(jm.methods.Nulling(**errors)) < 0.7 * uncorrected


@pytest.mark.long
@pytest.mark.parametrize("disguise", [DISGUISES[i] for i in (0, 3, 5, 6)], ids=lambda x: repr(x[0]))
def test_calibrate_with_offsets_anywhere(disguise):
    drawing = disguise[0]
    mesh, target = drawing.mesh, haar(drawing.n, 3)
    errors = drawing.errors(splitter=0.1, phase=3, output_phase=3)
    chip = jm.calibrate(mesh, Sealed(drawing, **errors), key=KEY, progress=False)
    found = error(drawing.matrix(jm.program(mesh, target, chip).phases, **errors), target)
    assert found == pytest.approx(
        float(jm.program(mesh, target, jm.Chip(**errors)).error), abs=1e-8
    )


OTHERS = {
    "has 12 cells where those have 28": jm.butterfly(8),
    "has no MZIs": jm.clements(4, cell="splitter"),
    "joined in another way": jm.layout(4, [0, 1, 2, 0, 2, 1]),
    "third splitters": jm.reck(4, cell="3mzi", theta_on="lower"),
}


@pytest.mark.parametrize("reason", OTHERS)
def test_on_any_other_mesh_they_refuse_and_name_what_works(reason):
    mesh = OTHERS[reason]
    target, chip, device = haar(mesh.n), jm.Chip(), jm.SimulatedDevice(mesh)
    calls = [
        lambda: jm.decompose(mesh, target),
        lambda: jm.program(mesh, target, chip),
        lambda: jm.calibrate(mesh, device, key=KEY),
        lambda: jm.configure(mesh, target, chip, "nulling"),
        lambda: jm.configure(mesh, target, chip, "uncorrected"),
        lambda: jm.configure(mesh, target, device, "tracked"),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=f"{reason}.*lbfgs.*sgd"):
            call()
    with pytest.raises(ValueError, match="no method drives a Device with this mesh"):
        jm.configure(mesh, target, device, "sgd")
    with pytest.raises(ValueError, match=r"init='ideal' needs a whole.*Leave init out"):
        jm.configure(mesh, target, chip, jm.methods.LBFGS(init="ideal"))


@pytest.mark.parametrize("method", ["rellim", "progressive", "direct", "ratio", "insitu"])
def test_the_other_methods_know_only_the_usual_drawing(method):
    with pytest.raises(ValueError, match=f"'{method}' knows only the usual drawing.*nulling"):
        jm.configure(jm.reck(4, phi_on="lower"), haar(4), jm.Chip(), method)


@pytest.mark.parametrize(
    ("drawing", "method"),
    [
        (Drawing(5, wall(5, 14), cell="splitter"), "lbfgs"),
        (Drawing(4, scattered(4, 12), "input", theta_on="lower"), "sgd"),
    ],
    ids=str,
)
def test_the_optimisers_need_no_closed_form(drawing, method):
    errors, target = drawing.errors(splitter=0.05), haar(drawing.n)
    key = KEY if method == "sgd" else None
    result = jm.configure(drawing.mesh, target, jm.Chip(**errors), method, key=key)
    assert result.error == pytest.approx(
        error(drawing.matrix(result.phases, **errors), target), abs=1e-9
    )
    assert result.error < 1e-4 < 0.5 < result.history.error[0]


def test_sgd_on_a_chip_without_output_shifters():
    drawing, turned = Drawing(4, wall(4)), np.exp(1j * np.arange(4))[:, None]
    errors = drawing.errors(splitter=0.02, phase=0.05)
    chip, method = jm.Chip(**errors, output_shifters=False), jm.methods.SGD(init="ideal")
    result = jm.configure(drawing.mesh, turned * haar(4), chip, method, key=KEY)
    bare = drawing.matrix(result.phases._replace(screen=np.zeros(4)), **errors)
    assert jm.matrix_error(bare, haar(4), up_to="output_phases") < 1e-3 < result.history.error[0]


@pytest.mark.parametrize("method", ["nulling", "local"])
def test_a_disguise_keeps_float32_and_takes_every_transform(method):
    mesh = Drawing(4, wall(4)[::-1], cell="symmetric").mesh
    chip = jm.ErrorModel(0.2, phase=0.05).sample(KEY, mesh, np.float32)

    def phases(target):
        return jm.configure(mesh, target, chip, method).phases

    targets = np.complex64([haar(4, seed) for seed in range(2)])
    assert {x.dtype.name for x in jax.jit(jax.vmap(phases))(targets)} == {"float32"}
    exported = jax.export.export(jax.jit(phases), platforms=["cuda"])(targets[0])
    assert "callback" not in exported.mlir_module()


def test_the_gradient_through_a_disguise():
    mesh, target = Drawing(4, wall(4)[::-1], cell="symmetric").mesh, haar(4)

    @jax.jit
    def miss(bias):
        return jm.configure(mesh, target, jm.Chip(alpha=bias), "tracked").error

    slope = float(miss(0.4 + 1e-6) - miss(0.4 - 1e-6)) / 2e-6
    assert 0.01 < jax.grad(miss)(0.4) == pytest.approx(slope, rel=1e-5)
