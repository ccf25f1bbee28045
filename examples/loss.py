"""Appendix D.2: unbalanced loss cannot be corrected, and trying makes it worse."""

import common

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 100)

methods = ["uncorrected", "nulling", "tracked"]
data = jm.sweep(n, loss=[1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2], methods=methods, draws=draws)
common.print_ratios(data.sel(loss=1e-3))
jm.plot.errors(data, ax=common.panels(1)).set_title(f"Clements, $n$ = {n}")
common.save(options, "loss")
