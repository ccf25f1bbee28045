"""Appendix E: L-BFGS from four starts, and SGD, against self-configuration."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
n, steps, draws = (8, 20, 1) if options.quick else (64, 2000, 4)

starts = ("uniform", "haar", "ideal", "nulling")
methods = {f"lbfgs from {init}": jm.methods.LBFGS(steps, init) for init in starts}
methods |= {"sgd from ideal": jm.methods.SGD(4 * steps, "ideal"), "nulling": "nulling"}
data = jm.compare(n, splitter=0.02, methods=methods, draws=draws)

nulling = data.sel(method="nulling")
print(f"nulling: error {nulling.error:.4f}, {nulling.measurements:.0f} measurements")
for label in list(methods)[:-1]:
    row = data.sel(method=label)
    line = f"{label}: error {row.error:.4f} after {row.measurements / nulling.measurements:.0f} x"
    for first in np.flatnonzero(row.history_error <= nulling.error * (1 + 1e-9))[:1]:
        ratios = (
            row[f"history_{cost}"][first] / nulling[cost] for cost in ("measurements", "flops")
        )
        line += "; matches nulling at {:.1f} x the measurements, {:.0f} x the FLOPs".format(*ratios)
    print(line)

for cost, ax in zip(("measurements", "flops"), common.panels(2), strict=True):
    jm.plot.convergence(data, cost, ax=ax).set_title(rf"$n$ = {n}, $\sigma$ = 0.02 rad")
common.shared_legend(3)
common.save(options, "optimisers")
