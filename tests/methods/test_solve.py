"""`solve`, judged on NumPy models of the chips."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from drawings import Drawing, drawings, scattered, wall
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from reference import haar, matrix, rms
from scipy.optimize import least_squares

import jaxmesh as jm

LIT = [0, 2, 4, 6, 8, 9, 12, 13, 16, 18, 20, 22]
TWELVE, BELENOS = Drawing(12, wall(12)), Drawing(24, wall(24), cell="symmetric")
SMALL = Drawing(5, wall(5))


def couplers(drawing, seed, mean=0.568, spread=0.006):
    shares = np.random.default_rng(seed).normal(mean, spread, (2, len(drawing.pairs)))
    return dict(zip(("alpha", "beta"), np.arccos(shares**0.5) - np.pi / 4, strict=True))


def block_of(drawing, result, errors):
    whole = drawing.matrix(jax.device_get(result.phases), **errors)
    return whole[np.ix_(result.outputs, result.inputs)]


def distance(block, target, up_to=None, rescale=False):
    if rescale:
        block, target = (x * min(x.shape) ** 0.5 / np.linalg.norm(x) for x in (block, target))
    if up_to == "all_phases":
        block, target = abs(block), abs(target)
    for axis in {"output_phases": [1], "port_phases": [1, 0] * 300}.get(up_to, []):
        block = block * np.exp(1j * np.angle((target * block.conj()).sum(axis, keepdims=True)))
    return np.linalg.norm(block - target) / min(target.shape) ** 0.5


def solved(drawing, target, errors, **options):
    """The result, once the NumPy model agrees with all that it reports."""
    result = jm.solve(drawing.mesh, target, jm.Chip(**errors), **options)
    block = block_of(drawing, result, errors)
    measured = distance(block, target, options.get("up_to"), options.get("rescale"))
    assert result.error == pytest.approx(measured, abs=1e-11)
    assert result.transmission == pytest.approx(rms(abs(block)) ** 2 / rms(abs(target)) ** 2)
    settings = np.concatenate(result.phases)
    assert ((settings >= 0) & (settings < 2 * np.pi)).all()
    return result


def twenty(drawing, errors=couplers, target=haar, **options):
    problems = ((target(drawing.n, seed), errors(drawing, seed)) for seed in range(20))
    return np.array([solved(drawing, *problem, **options).error for problem in problems])


def test_a_biased_chip():
    assert 0.01 < rms(twenty(TWELVE)) <= 0.026


def test_relabelling_the_outputs_of_a_biased_chip():
    assert (twenty(TWELVE, relabel="outputs") < 1e-9).sum() >= 19


@pytest.mark.long
def test_relabelling_the_outputs_of_a_larger_biased_chip():
    assert rms(twenty(Drawing(20, wall(20)), relabel="outputs")) <= 0.012


@pytest.mark.parametrize(
    "drawing", [Drawing(12, wall(12, 13)), Drawing(12, wall(12, 28), cell="splitter")], ids=repr
)
def test_spare_columns_make_a_biased_chip_exact(drawing):
    assert (twenty(drawing) < 1e-9).sum() >= 19


def test_spare_columns_start_from_the_closed_form():
    drawing = Drawing(8, wall(8, 10), cell="symmetric")
    result = solved(drawing, haar(8), drawing.errors(splitter=0.005, phase=3))
    assert result.history.error[0] < 0.03 and result.error < 1e-9


def test_the_lit_inputs_of_a_symmetric_chip():
    def errors(drawing, seed):
        return couplers(drawing, seed, 0.552, 0.038)

    options = {"inputs": LIT, "up_to": "port_phases"}
    found = twenty(BELENOS, errors, lambda n, seed: haar(n, seed)[:, :12], **options)
    assert (found < 1e-9).sum() >= 19


def test_a_gate_goes_on_the_best_ports():
    """The bound ignores that biased couplers cannot take all the light across the chip."""
    orders, shares = np.array(list(itertools.permutations(range(4)))), []
    for seed in range(20):
        gate, rng = haar(4, seed), np.random.default_rng(seed)
        entering, leaving = rng.uniform(0.7, 1, (2, 24))
        errors = {"input_loss": -np.log(entering), "output_loss": -np.log(leaving)}
        errors |= couplers(BELENOS, seed, 0.552, 0.038)
        options = {"inputs": LIT, "up_to": "port_phases", "rescale": True, "relabel": True}
        result = solved(BELENOS, gate, errors, **options)
        rows, columns = (np.sort(x)[-4:][orders] ** 0.5 for x in (leaving, entering[LIT]))
        lifted = gate / rows[:, None, :, None] / columns[None, :, None, :]
        bound = np.linalg.norm(lifted, 2, axis=(2, 3)).min() ** -2
        assert result.error < 1e-6 and set(result.inputs.tolist()) <= set(LIT)
        shares.append(result.transmission / bound)
    assert np.mean(shares) > 0.99 and max(shares) < 1 + 1e-9


def test_light_is_given_up_where_the_paths_lose_unequally():
    mesh, gate = jm.reck(8), np.array([[1, 1], [1, -1]]) / 2**0.5
    chip = jm.Chip.from_datasheet(0.5, loss_db=0.5)
    result = jm.solve(mesh, gate, chip, inputs=[0, 1], outputs=[0, 1], rescale=True)
    assert result.error < 1e-9 and result.transmission > 0.3
    assert (np.diff(result.history.error) <= 0).all()


@pytest.mark.parametrize("size", [1e-3, 40])
def test_a_rescaled_target_gives_the_same_in_any_units(size):
    thin, target = Drawing(5, wall(5, 2)), haar(5) * np.sqrt([2, 1, 1, 0.5, 0.5])
    usual, other = (solved(thin, x * target, {}, rescale=True) for x in (1, size))
    assert other.error == pytest.approx(float(usual.error), rel=1e-3)
    assert other.failed
    made = block_of(thin, other, {})
    assert jm.matrix_error(made, size * target, rescale=True) == pytest.approx(float(other.error))


@pytest.mark.parametrize(
    ("drawing", "errors"),
    [
        (Drawing(16, wall(16, 3)), {}),
        (Drawing(9, wall(9, 7)), {"alpha": 0.02, "phase": 0.1, "loss": 0.02, "input_loss": 0.3}),
        (Drawing(8, wall(8, 4), cell="symmetric"), {"beta": 0.02}),
        (Drawing(8, wall(8, 4), cell="3mzi"), {}),
        (Drawing(5, [(1, 0), (3, 2), (2, 1), (1, 0), (2, 3)]), {}),
    ],
    ids=repr,
)
def test_small_rotations_on_a_shallow_mesh_are_met_exactly(drawing, errors):
    for seed, spread in enumerate([0.01, 0.05, 0.3]):
        _, phi, screen = drawing.phases(seed)
        turn = np.pi + 2 * np.random.default_rng(seed).normal(0, spread, len(phi))
        phases = jm.Phases(turn + phi * (drawing.cell == "symmetric"), phi, screen)
        assert solved(drawing, drawing.matrix(phases, **errors), errors).error < 1e-9


def test_it_takes_the_rounded_unitaries_that_program_takes():
    target = haar(5) * [1.002, 1, 1, 1, 1]
    assert (
        solved(SMALL, target, {}).error <= jm.program(SMALL.mesh, target, jm.Chip()).error + 1e-14
    )


def test_a_dead_phi():
    def errors(drawing, seed):
        dead = 66 + np.random.default_rng(seed).integers(66)
        return couplers(drawing, seed) | {"heater_strength": 1.0 * (np.arange(144) != dead)}

    assert rms(twenty(TWELVE, errors, relabel="outputs")) <= 0.005


def test_a_table_of_powers():
    found = twenty(SMALL, lambda *_: {}, lambda *x: abs(haar(*x)), up_to="all_phases")
    assert found.max() < 1e-6


def test_a_unitary_with_the_powers_needs_no_search():
    known, unknown = (
        solved(SMALL, target, {}, up_to="all_phases", steps=1) for target in (haar(5), abs(haar(5)))
    )
    assert known.error < 1e-12 and unknown.error > 1e-3


def test_powers_that_no_unitary_has():
    """Each pair of its rows overlaps in one place, so they cannot be orthogonal."""
    table = (1 - np.eye(3)) / 2
    result = solved(Drawing(3, wall(3)), table**0.5, {}, up_to="all_phases")
    assert 0.05 < result.error < 0.4
    with pytest.warns(UserWarning, match=r"np.sqrt\(target\)"):
        jm.solve(jm.clements(3), table, up_to="all_phases")


def test_a_target_that_would_have_to_lose_light_gets_the_nearest_unitary():
    values = np.array([1, 0.9, 0.7, 0.5, 0.4])
    result = solved(SMALL, haar(5) * values @ haar(5, 1), {})
    assert result.error == pytest.approx(rms(1 - values), rel=1e-6)


def test_a_shallow_mesh_is_fitted_as_well_as_scipy_fits_it():
    drawing, target = Drawing(4, wall(4, 2)), haar(4)

    def misses(x):
        return (drawing.matrix(np.split(x, [3, 6])) - target).view(float).ravel()

    starts = np.random.default_rng(0).uniform(0, 7, (5, 10))
    least = min(np.linalg.norm(least_squares(misses, x).fun) / 2 for x in starts)
    assert solved(drawing, target, {}).error <= least + 1e-6


def test_a_chip_that_lacks_the_first_phis_is_exact_up_to_the_ports():
    drawing = Drawing(6, wall(6))
    strength = np.random.default_rng(0).uniform(1.05, 1.3, 36)
    strength[15:20] = 0
    errors = drawing.errors(splitter=0, phase=3) | {"heater_strength": strength}
    assert solved(drawing, haar(6), errors, up_to="port_phases").error < 1e-9


@settings(max_examples=4, phases=[Phase.explicit, Phase.generate])
@given(drawings(most=5), st.randoms(use_true_random=False))
@example(Drawing(3, [(2, 0)], "input", "splitter"), None)
def test_a_block_that_the_chip_can_make_is_found(drawing, random):
    rng = np.random.default_rng(random.getrandbits(16) if random else 0)
    errors = drawing.errors(phase=1, output_phase=1) | {"input_loss": rng.random(drawing.n) / 10}
    outputs, inputs = (rng.permutation(drawing.n)[: rng.integers(2, 6)] for _ in range(2))
    target = drawing.matrix(drawing.phases(), **errors)[np.ix_(outputs, inputs)]
    result = solved(drawing, target, errors, inputs=inputs, outputs=outputs)
    assert result.error < 1e-6
    assert (result.outputs.tolist(), result.inputs.tolist()) == (list(outputs), list(inputs))


def test_relabelling_finds_the_ports_that_light_can_join():
    drawing = Drawing(6, [(1, 4), *scattered(2, 1)])
    assert solved(drawing, haar(2), {}, relabel=True).error < 1e-9


@pytest.mark.parametrize(
    "errors",
    [
        {"splitter": 0.1, "loss": 0.05, "dac_bits": 6},
        {"heater_strength": 0.2, "heater_bend": 0.1, "crosstalk": 0.02, "heater_loss": 0.01},
    ],
    ids=", ".join,
)
def test_it_is_never_worse_than_program(errors):
    ratios = []
    for seed in range(8):
        given, target = SMALL.errors(seed, **errors), haar(5, seed)
        closed = jm.program(SMALL.mesh, target, jm.Chip(**given)).error
        ratios += [solved(SMALL, target, given, steps=x).error / closed for x in (1, None)]
    assert max(ratios) <= 1 + 1e-12 and np.mean(ratios[1::2]) < 0.95


def test_crosstalk_and_bent_heaters_cost_nothing():
    errors = SMALL.errors(splitter=0.01, phase=3, heater_bend=0.1, crosstalk=0.02)
    errors |= {"heater_strength": 1.2}
    assert solved(SMALL, haar(5)[:, :2], errors, inputs=[4, 1]).error < 1e-9


def test_frozen_shifters_keep_their_start_and_others_make_up_for_them():
    drawing = Drawing(4, wall(4, 7))
    init, errors = drawing.phases(), drawing.errors()
    frozen = jm.Phases(np.arange(11) == 4, np.arange(11) < 1, False)
    result = solved(drawing, haar(4), errors, init=init, frozen=frozen)
    assert (result.phases.theta[4], result.phases.phi[0]) == (init.theta[4], init.phi[0])
    assert result.error < 1e-9
    still = solved(drawing, haar(4), errors, init=init, frozen=jm.Phases(True, True, True))
    np.testing.assert_array_equal(np.concatenate(still.phases), np.concatenate(init))


def test_numbers_of_shifters_are_not_quietly_read_as_a_mask():
    with pytest.raises(ValueError, match="frozen must be true or false"):
        jm.solve(SMALL.mesh, haar(5), frozen=jm.Phases(False, False, [0, 1, 2, 3, 4]))


def test_an_earlier_result_brings_its_ports():
    errors, options = couplers(SMALL, 0, 0.7), {"relabel": "outputs"}
    first = solved(SMALL, haar(5), errors, **options)
    again = solved(SMALL, haar(5), errors, init=first, steps=1, **options)
    assert first.outputs.tolist() == again.outputs.tolist() != [0, 1, 2, 3, 4]
    assert again.error <= first.error + 1e-14


def test_the_key_the_budget_and_the_history():
    mesh, target = jm.clements(12, depth=28, cell="splitter"), haar(12)
    chip = jm.Chip(**couplers(Drawing(12, wall(12, 28)), 0))
    keys = None, None, jax.random.key(1)
    first, again, other = (jm.solve(mesh, target, chip, steps=70, key=key) for key in keys)
    np.testing.assert_array_equal(first.phases.phi, again.phases.phi)
    assert first.error != other.error
    assert first.measurements == first.history.measurements[-1] == 3 * 12 * 71
    assert (np.diff(first.history.error) <= 0).all() and first.history.error[-1] == first.error
    shorter = jm.solve(mesh, target, chip, steps=30)
    assert first.history.error[30] == pytest.approx(shorter.error) and shorter.error > first.error


def test_under_vmap_each_result_is_its_own():
    targets = np.stack([haar(2, seed) for seed in range(3)])
    ports, errors = np.array([[0, 1], [4, 2], [1, 3]]), SMALL.errors(splitter=0.02)

    def one(target, inputs):
        return jm.solve(SMALL.mesh, target / 2, jm.Chip(**errors), inputs=inputs, outputs=[2, 0])

    results = jax.jit(jax.vmap(one))(targets, ports)
    for index, target in enumerate(targets):
        result = jax.tree.map(lambda x, index=index: x[index], results)
        assert distance(block_of(SMALL, result, errors), target / 2) < 1e-9
        assert result.inputs.tolist() == ports[index].tolist()


def test_single_precision_is_kept():
    result = jm.solve(jm.clements(4), haar(4)[:, :2].astype(np.complex64), inputs=[0, 3])
    assert result.phases.phi.dtype == result.error.dtype == result.history.error.dtype == np.float32
    made = matrix(jm.clements(4), jax.device_get(result.phases))
    assert distance(made[:, [0, 3]], haar(4)[:, :2]) < 3e-5


def test_one_mode():
    assert solved(Drawing(1, []), np.array([[1j]]), {"output_phase": 1.0}).error < 1e-12


def test_the_error_includes_what_a_calibration_missed():
    result = jm.solve(jm.clements(1), [[0.97]], jm.Chip(residual=0.04))
    assert result.error == pytest.approx(0.05)


def test_memory_grows_as_the_square_of_the_size():
    def needed(n):
        lowered = jax.jit(jm.solve).lower(jm.clements(n), jnp.eye(n, dtype=complex), jm.Chip(0.01))
        return lowered.compile().memory_analysis().temp_size_in_bytes / n**2

    assert needed(160) < 1.2 * needed(64) < 4000


def test_it_has_no_derivative():
    with pytest.raises(ValueError, match="solve is a search, and has no derivative"):
        jax.grad(lambda alpha: jm.solve(SMALL.mesh, haar(5), jm.Chip(alpha)).error)(0.1)


@pytest.mark.parametrize(
    ("target", "options", "message"),
    [
        (np.eye(2), {"inputs": [1, 1], "outputs": [0, 1]}, "inputs must not repeat a port, got 1"),
        (np.eye(2), {"inputs": [0, 1], "outputs": [0, 5]}, "outputs must be from 0 to 4, got 5"),
        (np.eye(2), {"inputs": [0.5, 1]}, "inputs must be a list of port numbers"),
        (np.eye(2), {}, "2 rows, and there are 5 outputs: list 2 ports as outputs, or let relabel"),
        (np.eye(5, 2), {"relabel": "outputs"}, "2 columns, and there are 5 inputs.*relabel=True"),
        (np.eye(6), {"relabel": True}, "6 rows, and there are 5 outputs"),
        (1.1 * np.eye(5), {}, "target has gain.*1.1.*rescale=True"),
        (np.ones((5, 5)), {"up_to": "all_phases"}, "target has gain.*row or column"),
        (np.zeros((5, 5)), {"rescale": True}, "all zeros"),
        (np.full((5, 5), np.nan), {}, "finite"),
        (np.eye(5), {"up_to": "phases"}, "up_to must be"),
        (np.eye(5), {"relabel": "inputs"}, "relabel must be False, 'outputs' or True"),
        (np.eye(5), {"steps": 0}, "steps must be"),
        (np.eye(5), {"init": SMALL.phases()._replace(phi=[np.nan] * 10)}, "init.phi must be fin"),
    ],
)
def test_refusals(target, options, message):
    with pytest.raises(ValueError, match=message):
        jm.solve(SMALL.mesh, target, **options)


@pytest.mark.parametrize("target", [np.eye(5, 2), np.eye(2), abs(haar(5)) ** 2])
def test_other_refusals_point_to_it(target):
    with pytest.raises(ValueError, match="solve"):
        jm.program(SMALL.mesh, target, jm.Chip())


def test_a_sweep_measures_only_the_block():
    """Both arms lose alike, and each path into the middle of a shallow mesh meets two cells."""
    method = jm.methods.Solve(inputs=[1, 2], outputs=[1, 2], up_to="port_phases", rescale=True)
    options = {"targets": np.eye(4), "mesh": jm.clements(4, depth=2), "draws": 2, "progress": False}
    with pytest.warns(UserWarning, match="loss_db dims"):
        data = jm.sweep(loss_db=1, methods=method, **options)
    assert data.error.max() < 1e-9 and data.scaled_error.max() < 1e-9
    np.testing.assert_allclose(data.transmission, 10**-0.2, rtol=1e-3)
