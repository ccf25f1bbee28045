"""Shifters that lose more light the more phase they give, on chips with no other error."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
cells = {"mzi": "Plain MZIs", "3mzi": "3-MZIs", "symmetric": "Symmetric cells"}
n, draws = (3, 2) if options.quick else (16, 40)

decibels = np.array([0.01, 0.03, 0.1, 0.3, 1])  # for a turn
methods = {"uncorrected": "uncorrected", "tracked": "tracked"}
methods["solve"] = jm.methods.Solve(rescale=True)
axes = common.panels(3)
for (cell, title), ax in zip(cells.items(), axes, strict=True):
    rates = decibels * np.log(10) / 10 / (2 * np.pi)
    data = jm.sweep(n, heater_loss=rates, cell=cell, methods=methods, draws=draws)
    data = data.assign(error=data.scaled_error, failed=data.scaled_error > 0.5)
    data = data.assign_coords(heater_loss=decibels).drop_vars("cell")
    table = jm.summary(data)[["rms"]].assign(transmission=data.transmission.mean("draw"))
    frame = table.reset_coords(drop=True).squeeze(drop=True).to_dataframe().unstack("method")
    print(title, frame.round(4).to_string(), sep="\n")
    jm.plot.errors(data, "heater_loss", ax=ax)
    ax.set(title=f"{title}, $n$ = {n}", xlabel="loss for a turn of phase (dB)", ylabel="")
    ax.sharey(axes[0])
axes[0].set_ylabel("RMS matrix error, rescaled")
axes[0].autoscale()
common.shared_legend()
common.save(options, "heater_loss")
