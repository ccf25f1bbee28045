"""The methods of the paper's Table 2, and a user's own."""

import dataclasses

import jax
import numpy as np
import optax
import pytest
import scipy.optimize
from jax.flatten_util import ravel_pytree
from reference import LAYOUTS, NumpyChip, error, haar, matrix, random_errors, random_phases, rms

import jaxmesh as jm
from jaxmesh import methods

KEY = jax.random.key(0)
CLOSED_FORM = ["local", "progressive", "rellim", "direct", "ratio"]


@pytest.mark.parametrize("method", CLOSED_FORM)
@pytest.mark.parametrize("screen", ["output", "input"])
def test_reachable_targets_are_met_exactly(method, screen):
    mesh = jm.reck(6, screen=screen)
    errors = random_errors(mesh, splitter=0.003, phase=0.2, output_phase=1)
    result = jm.configure(mesh, haar(6), jm.Chip(**errors), method)
    assert error(matrix(mesh, result.phases, **errors), haar(6)) < 1e-11
    assert result.unreachable == 0


@pytest.mark.parametrize("method", ["local", "rellim"])
def test_on_clements_with_offsets_anywhere(method):
    mesh = jm.clements(7, screen="diagonal")
    errors = random_errors(mesh, splitter=0.003, phase=3, output_phase=1)
    result = jm.configure(mesh, haar(7), jm.Chip(**errors), method)
    assert error(matrix(mesh, result.phases, **errors), haar(7)) < 1e-11


@pytest.mark.parametrize("n", [1, 2])
@pytest.mark.parametrize("method", [*CLOSED_FORM, "lbfgs", "sgd", "insitu"])
def test_the_smallest_meshes(method, n):
    result = jm.configure(
        jm.reck(n), haar(n), jm.Chip(alpha=0.01, output_phase=0.1), method, key=KEY
    )
    assert error(matrix(jm.reck(n), result.phases, alpha=0.01, output_phase=0.1), haar(n)) < 1e-6


def test_local_follows_its_formula():
    mesh = jm.clements(12)
    errors, ideal = random_errors(mesh, splitter=0.1), jm.decompose(mesh, haar(12))
    low, high = (
        np.sin(errors["alpha"] + errors["beta"]) ** 2,
        np.cos(errors["alpha"] - errors["beta"]) ** 2,
    )
    ratio = (np.sin(ideal.theta / 2) ** 2 - low) / (high - low)
    corrected = methods.Local.correct(mesh, ideal, jm.Chip(**errors))
    np.testing.assert_allclose(np.sin(corrected.theta / 2) ** 2, ratio.clip(0, 1), atol=1e-12)
    unreachable = jm.configure(mesh, haar(12), jm.Chip(**errors), "local").unreachable
    assert unreachable == np.sum((ratio < 0) | (ratio > 1)) > 0


@pytest.mark.parametrize("method", ["direct", "ratio"])
@pytest.mark.parametrize(("screen", "dac"), [("output", {}), ("input", {"dac_bits": 7})])
def test_outside_methods_equal_their_run_on_a_device(method, screen, dac):
    mesh = jm.reck(7, screen=screen)
    errors = random_errors(mesh, 1, splitter=0.12, phase=0.1, loss=0.01, output_phase=1, **dac)
    device = NumpyChip(mesh, **errors)
    simulated = jm.configure(mesh, haar(7), jm.Chip(**errors), method)
    driven = jm.configure(mesh, haar(7), device, method, progress=False)
    assert error(matrix(mesh, simulated.phases, **errors), device.matrix()) < 1e-8
    assert simulated.unreachable == driven.unreachable > 0
    assert device.measurements - simulated.measurements in (1, 2)  # which check the result


@pytest.mark.filterwarnings("ignore:memory = 1 bytes is too little")
@pytest.mark.long
def test_which_methods_are_stable():
    chosen = {name: name for name in CLOSED_FORM} | {"columns": methods.RELLIM(per_input=None)}
    data = jm.sweep(
        48, mesh="reck", methods=chosen, splitter=0.03, draws=12, memory=1, progress=False
    )
    ratios = (jm.summary(data).rms.squeeze() / jm.theory.corrected_error(48, 0.03)).to_pandas()
    assert ratios[["direct", "columns"]].min() > 5
    assert ratios.drop(["direct", "columns"]).between(0.6, 1.3).all()


@pytest.mark.parametrize(("kind", "screen"), LAYOUTS)
def test_the_insitu_gradient_equals_autodiff(kind, screen):
    mesh = jm.Mesh(kind, 5, screen)
    phases, chip = (
        random_phases(mesh),
        jm.Chip(**random_errors(mesh, splitter=0.1, phase=0.3, output_phase=1)),
    )
    exact = jax.grad(lambda p: jm.matrix_error(jm.transfer_matrix(mesh, p, chip), haar(5)) ** 2)(
        phases
    )
    measured = methods.InSitu.gradient(mesh, phases, haar(5), chip)
    np.testing.assert_allclose(np.concatenate(measured), np.concatenate(exact), atol=1e-13)


def test_the_insitu_gradient_has_the_noise_of_every_reading():
    """One mode, with a field of 1 where `exp(i screen)` is wanted, and a small noise `s`.

    The three powers are 1, 1 and 2, and a power `p` has the variance `2 p s^2`. The field that
    comes back adds `4 s^2` when it is sent in again, and the reading of the error adds `2 s^2`.
    """
    chip, zero = jm.Chip(detector_noise=1e-3), jm.Phases(np.zeros(0), np.zeros(0), np.zeros(1))

    def slope(key):
        return methods.InSitu.gradient(jm.reck(1), zero, [[-1]], chip, key=key).screen[0]

    size = 2  # of the error, by which the powers are scaled
    wanted = (size**2 * (2 * 4 + 4) + 2) * 1e-6
    assert jax.vmap(slope)(jax.random.split(KEY, 4000)).var() == pytest.approx(wanted, rel=0.08)


def test_every_line_search_trial_has_its_own_noise():
    seen = []

    class Watched(methods.InSitu):
        def _objective(self, *arguments):
            jax.debug.callback(lambda serial: seen.append(tuple(serial.tolist())), arguments[-1])
            return super()._objective(*arguments)

    jm.configure(jm.clements(3), haar(3), jm.Chip(0.1, detector_noise=0.01), Watched(30), key=KEY)
    assert len(set(seen)) > 0.9 * len(seen)
    assert len(seen) > 1.5 * len({step for step, _ in seen})


def test_an_optimiser_needs_what_its_start_needs():
    assert str(methods.LBFGS.needs) == str(methods.LBFGS(init="ideal").needs) == "known errors"
    nested = methods.SGD(init=methods.LBFGS(init="progressive"))
    assert str(nested.needs) == "known errors, internal detectors, a Reck mesh"
    with pytest.raises(ValueError, match="'insitu' cannot configure a Clements mesh"):
        jm.configure(jm.clements(3), haar(3), jm.Chip(), methods.InSitu(init="ratio"))


@pytest.mark.parametrize("method", [methods.LBFGS(3, "ideal"), methods.SGD(3, "ideal")])
def test_grad_through_iterations_is_refused_with_the_remedy(method):
    def left(bias, hold=lambda phases: phases):
        phases = hold(jm.configure(jm.reck(2), haar(2), jm.Chip(bias), method, key=KEY).phases)
        return jm.matrix_error(jm.transfer_matrix(jm.reck(2), phases, jm.Chip(bias)), haar(2))

    with pytest.raises(ValueError, match=f"iterations of {method.name}.*jacfwd"):
        jax.grad(left)(0.1)
    if method.name == "sgd":
        assert jax.jacfwd(left)(0.1) == pytest.approx((left(0.10001) - left(0.09999)) / 2e-5)
        assert np.isfinite(jax.grad(left)(0.1, jax.lax.stop_gradient))


def test_lbfgs_keeps_up_with_scipy():
    mesh, target = jm.clements(16), haar(16)
    chip = jm.Chip(**random_errors(mesh, splitter=0.06))
    ours = jm.configure(mesh, target, chip, methods.LBFGS(200, "ideal"))
    start, unravel = ravel_pytree(jm.decompose(mesh, target))
    both = jax.jit(
        jax.value_and_grad(
            lambda x: jm.matrix_error(jm.transfer_matrix(mesh, unravel(x), chip), target) ** 2
        )
    )
    budget = {"maxfun": int(ours.measurements) // 48, "ftol": 0, "gtol": 0}
    theirs = scipy.optimize.minimize(both, start, jac=True, method="L-BFGS-B", options=budget)
    assert ours.error < 1.5 * np.sqrt(theirs.fun)
    assert ours.history.error[-1] == pytest.approx(ours.error)
    assert (np.diff(ours.history.error) <= 0).all()


def test_every_line_search_trial_is_counted():
    calls = []

    class Counting(methods.LBFGS):
        def _objective(self, *arguments):
            jax.debug.callback(lambda: calls.append(1))
            return super()._objective(*arguments)

    result = jm.configure(
        jm.clements(6), haar(6), jm.Chip(alpha=0.1), Counting(60, "uniform"), key=KEY
    )
    assert result.measurements == 3 * 6 * len(calls)
    assert len(calls) > 61
    assert result.flops == len(calls) * 3 * 4 * 6 * 15


def test_starts():
    mesh, target = jm.clements(6), haar(6)
    errors = random_errors(mesh, splitter=0.2)
    chip, given = jm.Chip(**errors), random_phases(mesh)
    nulled = jm.configure(mesh, target, chip)

    def first(init):
        history = jm.configure(mesh, target, chip, methods.LBFGS(2, init), key=KEY).history
        return history.error[0], history.measurements[0] - 18

    assert first(given) == (pytest.approx(error(matrix(mesh, given, **errors), target)), 0)
    assert first("ideal") == (
        pytest.approx(jm.configure(mesh, target, chip, "uncorrected").error),
        0,
    )
    for init in ("nulling", methods.Nulling(), nulled):
        assert first(init) == (pytest.approx(nulled.error), 66)
    assert min(first("uniform")[0], first("haar")[0]) > 1


@pytest.mark.parametrize("method", [methods.LBFGS, methods.SGD, methods.InSitu])
def test_frozen_shifters_stay(method):
    mesh = jm.clements(4)
    start, held = random_phases(mesh), np.arange(6) < 2
    result = jm.configure(
        mesh, haar(4), jm.Chip(), method(30, start, frozen=jm.Phases(held, False, True)), key=KEY
    )
    moved = [abs(new - old) > 1e-12 for new, old in zip(result.phases, start, strict=True)]
    assert np.concatenate(moved).tolist() == [*~held, *[True] * 6, *[False] * 4]
    assert result.history.error[-1] < result.history.error[0]


@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.3, momentum=0.8)])
def test_sgd_converges(optimizer):
    mesh = jm.clements(6)
    method = methods.SGD(400, "ideal", batch_size=3, optimizer=optimizer)
    result = jm.configure(
        mesh, haar(6), jm.Chip(**random_errors(mesh, splitter=0.02)), method, key=KEY
    )
    assert result.error < result.history.error[0] / 10
    assert result.measurements == 400 * 3 * 3


@pytest.mark.parametrize(
    "method",
    [
        *CLOSED_FORM,
        methods.LBFGS(30),
        methods.SGD(100),
        pytest.param(methods.InSitu(60), marks=pytest.mark.long),
    ],
    ids=lambda m: getattr(m, "name", m),
)
def test_no_error_source_is_ignored(method):
    """Under `vmap`, each source alone must change the outcome, unless nothing is measured."""
    mesh = jm.reck(4, screen="input" if method in ("direct", "ratio") else "output")
    names = ("loss", "dac_noise", "detector_noise")

    def outcome(sizes):
        chip = jm.ErrorModel(0.01, **dict(zip(names, sizes, strict=True))).sample(KEY, mesh)
        return jm.configure(mesh, haar(4), chip, method, key=KEY).error

    clean, lossy, coarse, noisy = jax.jit(jax.vmap(outcome))(0.01 * np.eye(4, 3, -1))
    assert min(lossy, coarse) > clean + 1e-3
    in_a_computer = getattr(method, "name", method) in ("local", "lbfgs", "sgd")
    assert noisy == clean if in_a_computer else noisy > clean + 1e-4


def test_refusals_name_the_methods_that_can():
    with pytest.raises(
        ValueError, match=r"'direct' cannot configure a Clements mesh.*nulling.*rellim$"
    ):
        jm.configure(jm.clements(3), haar(3), jm.Chip(), "direct")
    for method in ("lbfgs", "rellim"):
        with pytest.raises(ValueError, match="one of uncorrected, nulling, tracked, direct, ratio"):
            jm.configure(jm.reck(3), haar(3), NumpyChip(jm.reck(3)), method)
    with pytest.raises(ValueError, match="DAC errors only with screen='input'"):
        jm.configure(jm.reck(3), haar(3), jm.Chip(dac_bits=8), "ratio")
    with pytest.raises(ValueError, match="needs known errors"):
        methods.InSitu(init="local")


@dataclasses.dataclass(frozen=True)
class Shifted(methods.Method):
    by: float

    def simulate(self, mesh, target, chip, key):
        phases = jm.decompose(mesh, target)
        return phases._replace(screen=phases.screen + self.by)

    def run(self, mesh, target, device, key):
        device.measure(np.eye(mesh.n)[0])
        return self.simulate(mesh, target, None, key)


def test_a_users_method():
    mesh, expected = jm.clements(3), 2 * np.sin(0.15)
    data = jm.sweep(3, methods=[Shifted(0.3), Shifted(0.0), "uncorrected"], draws=2, progress=False)
    assert list(data.method.values) == ["shifted(by=0.3)", "shifted(by=0.0)", "uncorrected"]
    np.testing.assert_allclose(data.error[:, 0, 0], [expected, 0, 0], atol=1e-12)
    device = NumpyChip(mesh)
    assert jm.configure(mesh, haar(3), device, Shifted(0.3), progress=False).measurements == 1
    assert error(device.matrix(), haar(3)) == pytest.approx(expected)
    refined = jm.configure(mesh, haar(3), jm.Chip(), methods.LBFGS(50, Shifted(0.3)))
    assert refined.history.error[0] == pytest.approx(expected)


def test_compare_meets_the_problems_of_sweep():
    settings = {"splitter": 0.1, "draws": 2, "progress": False}
    table = jm.compare(6, methods=["nulling", methods.LBFGS(20, "ideal"), "ratio"], **settings)
    swept = jm.sweep(6, methods="nulling", **settings)
    assert table.error[0].item() == pytest.approx(rms(swept.error.values))
    assert table.history_error[1, -1].item() == pytest.approx(table.error[1].item())
    assert list(table.needs.values) == ["nothing", "known errors", "a Reck mesh"]
    assert table.mesh[2].item().startswith("reck")
    assert table.measurements.values[[0, 2]].tolist() == [66, 132]
    assert len(jm.plot.convergence(table, "flops").lines) == 3
