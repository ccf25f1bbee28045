"""The shipped networks on chips of each cell, with and without correction."""

import common

import jaxmesh as jm
import onn

options = common.start(__doc__, data=True)
cells = ["3mzi"] if options.quick else ["mzi", "3mzi", "mzi+x"]
draws = {"n64": 1} if options.quick else {"n64": 6, "n256": 2}
sigmas = [0.1] if options.quick else [0.005, 0.02, 0.04, 0.06, 0.08, 0.1, 0.15, 0.2, 0.25]
methods = ["uncorrected"] * (not options.quick) + ["tracked"]

digits = onn.load_data(options.data)
for (name, count), ax in zip(draws.items(), common.panels(2), strict=False):
    model = onn.load(name)
    data = onn.evaluate(model, digits, cell=cells, splitter=sigmas, methods=methods, draws=count)
    print(f"{name}, on {data.note}. Ideal: {data.ideal:.2%}. After tracked:")
    print((100 * data.accuracy_mean.sel(method="tracked")).to_pandas().round(2))
    jm.plot.accuracy(data, "splitter", ax=ax).set(title=f"MNIST, $n$ = {model.n}", ylim=(0, 100))
common.shared_legend()
common.save(options, "network_cells")
