"""Beyond the paper: detector noise sets an error floor, and lowers the phase threshold."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 16)

left, right = common.panels(2)
levels = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
data = jm.sweep(n, detector_noise=levels, methods=["nulling", "tracked"], draws=draws)
print("RMS error / (sqrt(n) noise):")
print((jm.summary(data).rms.squeeze() / data.detector_noise / np.sqrt(n)).to_pandas().round(2))
jm.plot.errors(data, ax=left).set_title(f"Otherwise ideal chips, $n$ = {n}")

phases = np.arange(2, 15) * 0.05
data = jm.sweep(
    n, phase=phases, detector_noise=[0, 1e-8, 1e-5, 1e-2], methods="nulling", draws=draws
)
print("the first phase error at which half of the draws fail:")
print(data.phase.where(data.failed.mean("draw") >= 0.5).min("phase").squeeze().to_pandas())
jm.plot.errors(data, ax=right)
right.set(title=f"Nulling, perfect splitters, $n$ = {n}", xscale="linear", xlim=(0.07, 0.73))
curves, labels = (each[: data.detector_noise.size] for each in right.get_legend_handles_labels())
labels = [label.removeprefix("nulling, ") for label in labels]
right.legend(curves, labels, loc="center right", fontsize="small", handlelength=3)
common.save(options, "detector_noise")
