"""Appendix A: the Reck mesh follows the same laws, with its screen on either side."""

import common

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 100)

sigmas = [0.002, 0.005, 0.01, 0.02, 0.05, 0.1]
for screen, ax in zip(("output", "input"), common.panels(2), strict=True):
    data = jm.sweep(n, mesh="reck", screen=screen, splitter=sigmas, draws=draws)
    print(f"screen at the {screen}")
    common.print_ratios(data.sel(splitter=[0.005, 0.02]))
    jm.plot.errors(data, ax=ax).set_title(f"Reck, $n$ = {n}, screen at the {screen}")
common.shared_legend()
common.save(options, "reck")
