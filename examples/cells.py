"""Error against the size of the mesh for the three cells, under spread and under bias."""

import common
import xarray as xr

import jaxmesh as jm

options = common.start(__doc__)
cells = ["3mzi"] if options.quick else ["mzi", "3mzi", "mzi+x"]
# In a small mesh, rare draws carry the error.
draws = {8: 40_000, 16: 20_000, 32: 8000, 64: 3000, 128: 800, 256: 200, 512: 60}
draws, compared = ({8: 4}, 8) if options.quick else (draws, 32)

for source, symbol, ax in zip(("splitter", "bias"), ("sigma", "mu"), common.panels(2), strict=True):
    settings = {"cell": cells, source: 0.02}
    each = [jm.sweep(n, methods="tracked", draws=count, **settings) for n, count in draws.items()]
    data = xr.concat(each, "n", join="outer")
    common.print_ratios(data)
    common.print_ratios(jm.sweep(compared, methods="nulling", draws=draws[compared], **settings))
    kind = "Spread" if source == "splitter" else "Bias"
    jm.plot.errors(data, "n", ax=ax).set_title(rf"{kind} $\{symbol}$ = 0.02 rad")
common.shared_legend()
common.save(options, "cells")
