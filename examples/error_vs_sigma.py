"""Fig. 4(a): error against splitter error, on a 64 x 64 Clements mesh."""

import common

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 200)

sigmas = [0.0005, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1]
data = jm.sweep(n, splitter=sigmas, methods=["uncorrected", "nulling", "tracked"], draws=draws)
common.print_ratios(data.sel(splitter=[0.005, 0.02, 0.05]))

left, right = common.panels(2)
jm.plot.errors(data, ax=left).set_title(f"Clements, n = {n}")
median = data.error.squeeze().sel(method="nulling").median("draw")
right.loglog(sigmas, median, "s-", label="nulling, median draw")
right.axvline(jm.theory.exact_boundary(n), color="k", ls="--", label=r"$n^3 \sigma^2 = 3$")
right.set(
    xlabel=left.get_xlabel(), ylabel="matrix error", title="Small errors are corrected exactly"
)
right.legend()
common.save(options, "error_vs_sigma")
