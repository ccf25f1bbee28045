"""The laws of the other cells, and a change of wavelength."""

import jax
import numpy as np
import pytest
from reference import error, matrix, random_errors, random_phases

import jaxmesh as jm

N, SIZE, LOG = 12, 0.02, np.log(12)
PUBLISHED = {
    ("3mzi", "splitter"): 8 * SIZE**2 * np.sqrt(2 * (LOG - 1.366) / N),
    ("3mzi", "bias"): 16 * SIZE**2 * np.sqrt((LOG - 1.366) / (3 * N)),
    ("mzi+x", "splitter"): 2 / 3 * N * SIZE**2,
    ("mzi+x", "bias"): 4 * SIZE**2 * np.sqrt(2 * (LOG - 0.423) / (3 * N)),
}


@pytest.mark.optimised
@pytest.mark.parametrize("cell", ["3mzi", "mzi+x"])
def test_both_methods_follow_their_laws(cell):
    """Rare draws carry these errors, so it takes many."""
    for source in ("splitter", "bias"):
        settings = {"methods": ["nulling", "tracked"], "draws": 12_000, "progress": False}
        found = jm.summary(jm.sweep(N, cell=cell, **{source: SIZE}, **settings)).squeeze("n")
        assert found.law.sel(method="tracked") == pytest.approx(PUBLISHED[cell, source])
        np.testing.assert_allclose(found.rms, found.law, rtol=0.2)
        assert found.rms.sel(method="tracked") < found.rms.sel(method="nulling")


def test_the_share_of_exact_draws_and_the_uncorrected_error():
    methods = ["uncorrected", "tracked"]
    data = jm.sweep(8, cell="3mzi", splitter=0.06, methods=methods, draws=1000, progress=False)
    exact = (data.unreachable.sel(method="tracked") == 0).mean()
    assert exact == pytest.approx(jm.theory.coverage(8, 0.06, cell="3mzi"), abs=0.05)
    found = jm.summary(data).sel(method="uncorrected")
    np.testing.assert_allclose(found.rms, found.law, rtol=0.1)


def test_where_no_law_holds_there_is_none():
    assert np.isnan(jm.theory.uncorrected_error(16, bias=0.01, cell="3mzi"))
    assert np.isnan(jm.theory.corrected_error(16, loss=0.01, cell="mzi+x"))


def test_a_seed_gives_every_cell_the_same_two_splitters():
    process, key = jm.ErrorModel(splitter=0.02, bias=0.1, phase=0.1), jax.random.key(0)
    plain, chip = (process.sample(key, jm.clements(24, cell=cell)) for cell in ("mzi", "3mzi"))
    np.testing.assert_array_equal([plain.alpha, plain.beta], [chip.alpha, chip.beta])
    assert not plain.has("gamma", "third_phase")
    found = np.mean(chip.gamma), np.std(chip.gamma), np.std(chip.third_phase)
    assert found == pytest.approx((0.1, 0.02, 0.1), rel=0.15)


def test_a_data_sheet_gives_a_third_coupler_and_no_crossing():
    rows = [[0.4] * 3, [0.5] * 3, [0.6] * 3]
    np.testing.assert_allclose(
        np.cos(np.pi / 4 + jm.Chip.from_datasheet(rows, cell="3mzi").gamma) ** 2, 0.6
    )
    assert not jm.Chip.from_datasheet(0.6, cell="mzi+x").has("gamma")
    process = jm.ErrorModel(reflectivity=0.6, reflectivity_spread=0.01, detuning=0.01)
    assert not np.any(process.sample(jax.random.key(0), jm.reck(3, cell="mzi+x")).gamma)
    with pytest.raises(ValueError, match=r"\(3, K\) for cell='3mzi'"):
        jm.Chip.from_datasheet([0.4, 0.6], cell="3mzi")


def test_a_data_sheet_with_one_value_for_each_of_three_couplers():
    chip = jm.Chip.from_datasheet([[0.45], [0.5], [0.55]], cell="3mzi")
    angles = np.array([chip.alpha, chip.beta, chip.gamma])
    assert np.cos(np.pi / 4 + angles) ** 2 == pytest.approx(np.array([0.45, 0.5, 0.55]))
    with pytest.raises(ValueError, match=r"give the shape \(3, 1\)"):
        jm.Chip.from_datasheet([0.45, 0.5, 0.55], cell="3mzi")
    with pytest.raises(ValueError, match="already give gamma"):
        jm.Chip.from_datasheet(0.45, cell="3mzi", gamma=0.01)


@pytest.mark.parametrize("rescaled", [False, True])
@pytest.mark.parametrize("cell", ["mzi", "3mzi"])
def test_another_wavelength_moves_splitters_and_scales_phases(cell, rescaled):
    mesh = jm.clements(4, cell=cell)
    errors, phases = (
        random_errors(mesh, splitter=0.05, phase=1, output_phase=1),
        random_phases(mesh),
    )
    chip = jm.Chip(**errors).detuned(mesh, 0.04, 2.5, rescaled=rescaled)
    moved = {k: x / 1.04 if "phase" in k else x + 0.1 for k, x in errors.items()}
    reached = phases if rescaled else jm.Phases(*(x / 1.04 for x in phases))
    assert error(jm.transfer_matrix(mesh, phases, chip), matrix(mesh, reached, **moved)) < 1e-13


def test_a_sweep_over_wavelength():
    settings = {"methods": ["uncorrected", "local"], "draws": 4, "progress": False}
    data = jm.sweep(4, cell="3mzi", detuning=[-0.005, 0], **settings).error.squeeze("n")
    assert (data.sel(method="uncorrected", detuning=-0.005) > 0.02).all()
    assert (data.sel(method="local") < 1e-9).all()
    assert (data.sel(detuning=0) < 1e-9).all()
    with pytest.raises(ValueError, match="as a fraction"):
        jm.ErrorModel(detuning=10)


@pytest.mark.parametrize("cell", ["mzi", "3mzi", "mzi+x"])
def test_a_reflectivity_stands_in_for_a_wavelength_that_the_controller_knows(cell):
    mesh, key = jm.clements(4, cell=cell), jax.random.key(0)
    detuned = jm.ErrorModel(0.02).sample(key, mesh).detuned(mesh, 0.025, rescaled=True)
    swept = jm.ErrorModel(0.02, reflectivity=np.cos(np.pi / 4 + 3 * 0.025) ** 2).sample(key, mesh)
    for name in ("alpha", "beta", "gamma"):
        np.testing.assert_allclose(getattr(swept, name), getattr(detuned, name), atol=1e-14)
