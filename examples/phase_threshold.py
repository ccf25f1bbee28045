"""Appendix D.1: self-configuration absorbs phase errors, up to a sharp threshold."""

import common
import numpy as np
from matplotlib.patheffects import withStroke

import jaxmesh as jm

options = common.start(__doc__)
n, sizes, draws = (8, [8], 4) if options.quick else (64, [16, 32, 64, 128], 16)

left, right = common.panels(2)
phases = np.arange(1, 21) * 0.05
curve = jm.sweep(n, splitter=[0, 0.03], phase=[0.01, 0.02, *phases[:14]], draws=draws)
common.print_ratios(curve.isel(phase=[0, 5, 7, 9, 11, 13]).sel(splitter=0.03))
print(
    "with perfect splitters:",
    curve.error.sel(method="nulling", splitter=0).median("draw").values,
)
jm.plot.errors(curve, ax=left).set(
    title=f"Clements, $n$ = {n}", xscale="linear", xlim=(-0.02, 0.73)
)

data = jm.sweep(sizes, splitter=0.03, phase=phases, methods="nulling", draws=draws)
image = right.pcolormesh(phases, np.log2(sizes), jm.summary(data).rms[0], norm="log", cmap="Blues")
fine = np.geomspace(sizes[0], sizes[-1])
outlined = {"path_effects": [withStroke(linewidth=4, foreground="white")]}
law = r"$\sigma_\mathrm{ph} = 3 / \sqrt{n}$"
right.plot(jm.theory.phase_threshold(fine), np.log2(fine), color="0.2", label=law, **outlined)
right.set(xlabel=left.get_xlabel(), ylabel="modes $n$", title=r"Nulling, $\sigma$ = 0.03 rad")
right.set_yticks(np.log2(sizes), sizes)
right.figure.colorbar(image, label="RMS matrix error")
right.legend()
common.shared_legend(4)
failing = data.failed[0].mean("draw") >= 0.5
threshold = data.phase.where(failing).min("phase") * np.sqrt(data.n)
print("sqrt(n) times the first phase error at which half fail:", threshold.values.round(2))
common.save(options, "phase_threshold")
