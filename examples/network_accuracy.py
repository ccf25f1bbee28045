"""Fig. 5(b): the shipped networks on imperfect chips, with and without correction."""

import common
import numpy as np

import jaxmesh as jm
import onn

options = common.start(__doc__, data=True)
names, draws = (["n64"], 2) if options.quick else (["n64", "n256"], 6)
sigmas = [0.02] if options.quick else [0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08]
methods = ["uncorrected", "nulling"] + ["tracked"] * (not options.quick)

digits = onn.load_data(options.data)
for name, ax in zip(names, common.panels(2), strict=False):
    model = onn.load(name)
    data = onn.evaluate(model, digits, splitter=sigmas, methods=methods, draws=draws)
    print(f"{name}, on {data.note}. Ideal: {data.ideal:.2%}")
    print(
        (100 * data[["accuracy_mean", "accuracy_std"]].sel(splitter=0.02))
        .reset_coords(drop=True)
        .to_pandas()
        .round(2)
    )
    for method in methods:
        lost = np.maximum.accumulate((data.ideal - data.accuracy_mean.sel(method=method)).values)
        sigma = np.interp(0.01, lost, sigmas, left=np.nan, right=np.nan)
        print(f"{method} loses one point at sigma = {sigma:.4f}")
    jm.plot.accuracy(data, ax=ax).set(title=f"MNIST, $n$ = {model.n}", ylim=(80, 100))
    ax.set_yticks(range(80, 101, 5))
common.shared_legend()
common.save(options, "network_accuracy")
