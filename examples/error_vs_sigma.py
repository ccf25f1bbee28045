"""Fig. 4(a): error against splitter error, on a 64 x 64 Clements mesh."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 200)

sigmas = [0.0005, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1]
data = jm.sweep(n, splitter=sigmas, methods=["uncorrected", "nulling", "tracked"], draws=draws)
common.print_ratios(data.sel(splitter=[0.005, 0.02, 0.05]))

left, right = common.panels(2)
jm.plot.errors(data, ax=left).set_title(f"Clements, $n$ = {n}")

for method in ("nulling", "tracked"):
    exact = (data.error.sel(n=n, method=method) < 1e-11).mean("draw")
    right.semilogx(sigmas, exact, **jm.plot.style(method) | {"linestyle": "none"}, label=method)
fine = np.geomspace(sigmas[0], sigmas[-1], 200)
right.plot(fine, jm.theory.coverage(n, fine), ":", color="0.2", label=r"$\exp(-n^3 \sigma^2 / 3)$")
right.set(xlabel=left.get_xlabel(), ylabel="fraction of draws that are exact")
right.set_title("Small errors are corrected exactly")
right.grid(alpha=0.25)
right.legend(fontsize="small")
common.save(options, "error_vs_sigma")
