"""What `solve` reaches, and its speed against Perceval's `CircuitOptimizer` and against `LBFGS`.

    python benchmarks/solve.py [errors] [perceval] [lbfgs]

Each draw has its own Haar-random target and its own chip.
"""

import concurrent.futures
import functools
import itertools
import multiprocessing
import sys
from time import perf_counter

import jax
import numpy as np
import perceval
import timing
from perceval.utils.algorithms.circuit_optimizer import CircuitOptimizer
from scipy.stats import unitary_group

import jaxmesh as jm

BIASED, SPREAD, IDEAL = (0.568, 0.006), (0.552, 0.038), (0.5, 0)
LIT = [0, 2, 4, 6, 8, 9, 12, 13, 16, 18, 20, 22]
TWELVE, SYMMETRIC = jm.clements(12), jm.clements(24, cell="symmetric")


def problem(mesh, couplers, inputs, seed, **errors):
    shares = np.random.default_rng(seed).normal(*couplers, (2, mesh.size))
    target = unitary_group.rvs(mesh.n, random_state=seed)[:, inputs or slice(None)]
    return target, jm.Chip(*np.arccos(shares**0.5) - np.pi / 4, **errors)


def usual(mesh, couplers, inputs=None, **options):
    def call(seed):
        target, chip = problem(mesh, couplers, inputs, seed)
        return functools.partial(jm.solve, mesh, target, chip, inputs=inputs, **options)

    return call


def dead_phi(seed):
    dead = TWELVE.size + np.random.default_rng(seed).integers(TWELVE.size)
    strength = 1.0 * (np.arange(len(TWELVE.names)) != dead)
    target, chip = problem(TWELVE, BIASED, None, seed, heater_strength=strength)
    return functools.partial(jm.solve, TWELVE, target, chip, relabel="outputs")


def powers(n, seed):
    target = abs(unitary_group.rvs(n, random_state=seed))
    return functools.partial(jm.solve, jm.clements(n), target, up_to="all_phases")


def gate(seed):
    entering, leaving = -np.log(np.random.default_rng([1, seed]).uniform(0.7, 1, (2, 24)))
    _, chip = problem(SYMMETRIC, SPREAD, None, seed, input_loss=entering, output_loss=leaving)
    options = {"inputs": LIT, "up_to": "port_phases", "rescale": True, "relabel": True}
    target = unitary_group.rvs(4, random_state=seed)
    return functools.partial(jm.solve, SYMMETRIC, target, chip, **options)


def most_light(target, chip):
    """The bound on the transmission of an exact gate, on the best ports in their best order."""
    orders = np.array(list(itertools.permutations(range(4))))
    losses = np.asarray(chip.output_loss), np.asarray(chip.input_loss)[LIT]
    rows, columns = (np.exp(np.sort(loss)[orders] / 2) for loss in losses)
    lifted = target * rows[:, None, :, None] * columns[None, :, None, :]
    return np.linalg.norm(lifted, 2, axis=(2, 3)).min() ** -2


CASES = {
    "Clements, n = 12, biased": usual(TWELVE, BIASED),
    'The same, `relabel="outputs"`': usual(TWELVE, BIASED, relabel="outputs"),
    "The same, with one dead `phi`": dead_phi,
    'Clements, n = 20, biased, `relabel="outputs"`': usual(
        jm.clements(20), BIASED, relabel="outputs"
    ),
    "Clements, n = 12, biased, 13 columns": usual(jm.clements(12, depth=13), BIASED),
    "Splitter cells, n = 12, biased, 28 columns": usual(
        jm.clements(12, depth=28, cell="splitter"), BIASED
    ),
    "Symmetric, n = 24, 12 lit inputs, up to port phases": usual(
        SYMMETRIC, SPREAD, LIT, up_to="port_phases"
    ),
    "The same chip with lossy ports, a gate of 4 modes": gate,
    **{f"A table of powers, n = {n}": functools.partial(powers, n) for n in (5, 8, 12)},
}
TEMPLATES = {
    "Clements, n = 12, biased": (TWELVE, BIASED, None),
    "The same, 14 columns": (jm.clements(12, depth=14), BIASED, None),
    "Symmetric, n = 12, ideal": (jm.clements(12, cell="symmetric"), IDEAL, None),
    "Symmetric, n = 24, 4 lit inputs": (SYMMETRIC, SPREAD, LIT[:4]),
    "Symmetric, n = 24, 12 lit inputs": (SYMMETRIC, SPREAD, LIT),
}


def timed(call):
    start = perf_counter()
    return jax.block_until_ready(call()), 1e3 * (perf_counter() - start)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def errors(draws=20):
    timing.table("Case", "RMS error", f"Exact, of {draws}", "Time (ms)")
    for title, case in CASES.items():
        calls = list(map(case, range(draws)))
        timed(calls[0])
        results, times = zip(*map(timed, calls), strict=True)
        found = np.array([result.error for result in results])
        timing.row(title, f"{rms(found):.2g}", (found < 1e-9).sum(), np.median(times))
        if case is gate:
            bounds = [most_light(*call.args[1:]) for call in calls]
            shares = np.divide([result.transmission for result in results], bounds)
    print(f"\nThe gate passes {shares.mean():.1%} of its bound, and at worst {shares.min():.1%}.\n")


def first_call(title):
    return timing.seconds(usual(*TEMPLATES[title])(0))


def by_perceval(mesh, couplers, inputs, seed):
    """Its error leaves out a common phase, as its own measure does. A failed call is not timed."""
    whole, chip = problem(mesh, couplers, None, seed)
    lit = inputs or list(range(mesh.n))
    zeros = jm.Phases(*np.split(np.zeros(len(mesh.names)), [mesh.size, 2 * mesh.size]))
    template = jm.interop.to_perceval(mesh, zeros, chip)
    template.reset_parameters()
    arguments = perceval.Matrix(whole), template, sorted(set(range(mesh.n)) - set(lit))
    for attempt in itertools.count():
        try:
            (circuit, _), time = timed(
                functools.partial(CircuitOptimizer().optimize, *arguments, seed=attempt)
            )
            break
        except RuntimeError as error:
            if attempt == 50 or "No trial converged" not in str(error):
                raise
    made, target = np.array(circuit.compute_unitary())[:, lit], whole[:, lit]
    made *= np.exp(1j * np.angle(np.vdot(made, target)))
    return np.linalg.norm(made - target) / len(lit) ** 0.5, time


def against_perceval(draws=10):
    """`solve` is timed as it comes, and then with only the steps that match Perceval's error."""
    timing.table(
        *("Template", "Perceval's error", "Its time (ms)", "`solve`", "Its time (ms)", "Ratio"),
        *("Ratio, stopped at Perceval's error", "First call (s)"),
    )
    for title, template in TEMPLATES.items():
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, context) as fresh:
            first = fresh.submit(first_call, title).result()
        rows = []
        for seed in range(draws):
            theirs, call = by_perceval(*template, seed), usual(*template)(seed)
            result = call()
            enough = functools.partial(call, steps=steps_to(max(theirs[0], result.error), call))
            rows.append([*theirs, result.error, *timing.in_turns([call, enough], 0.1, rest=0)])
        peer, slow, error, fast, equal = np.transpose(rows)
        figures = f"{rms(peer):.2g}", slow.mean(), f"{rms(error):.2g}", fast.mean()
        ratios = f"**{slow.sum() / fast.sum():.0f}**", f"{slow.sum() / equal.sum():.0f}"
        timing.row(title, *figures, *ratios, f"{first:.1f}")
    print()


def steps_to(error, call):
    """The first of a rising series of budgets with which `solve` gets there."""
    budgets = np.unique(np.geomspace(1, 20_000, 100).astype(int)).tolist()
    return next(steps for steps in budgets if call(steps=steps).error <= error)


def against_lbfgs(draws=3):
    """Both start from `program`, and each is given only the steps that it needs."""
    mesh = jm.clements(64)
    timing.table(
        *("`program`'s error", "`LBFGS` to a fifth of it (s)", "`solve` (s)", "Ratio"),
        *("`solve` left to stop (s)", "Its error"),
    )
    for keys in jax.random.split(jax.random.key(0), (draws, 2)):
        target = jm.haar_unitary(keys[0], mesh.n)
        chip = jm.ErrorModel(splitter=0.02).sample(keys[1], mesh)
        start, ours = (
            jm.program(mesh, target, chip),
            functools.partial(jm.solve, mesh, target, chip),
        )

        def lbfgs(steps, target=target, chip=chip, start=start):
            method = jm.methods.LBFGS(steps, init=start)
            return functools.partial(jm.configure, mesh, target, chip, method)

        reached = np.flatnonzero(lbfgs(20_000)().history.error <= start.error / 5)
        calls = [lbfgs(int(reached[0]) if len(reached) else 20_000)]
        calls += [functools.partial(ours, steps=steps_to(start.error / 5, ours)), ours]
        slow, fast, whole = np.divide(timing.in_turns(calls, 0, turns=2), 1e3)
        more = "" if len(reached) else "over "
        ratio = f"{more}**{slow / fast:.0f}**"
        timing.row(float(start.error), f"{more}{slow:.3g}", fast, ratio, whole, float(ours().error))


if __name__ == "__main__":
    parts = {"errors": errors, "perceval": against_perceval, "lbfgs": against_lbfgs}
    timing.header()
    for name in sys.argv[1:] or parts:
        parts[name]()
