"""Beyond the paper: what thermal crosstalk does to self-configuration."""

import common

import jaxmesh as jm

options = common.start(__doc__)
n, sizes, draws = (4, [4], 2) if options.quick else (32, [8, 16, 32, 64], 20)
methods = ["uncorrected", "nulling", "tracked", "local"][:: 3 if options.quick else 1]

left, right = common.panels(2)
strengths = [1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2]
data = jm.sweep(n, splitter=0.02, crosstalk=strengths, methods=methods, draws=draws)
print(jm.summary(data).rms.squeeze().to_pandas().T.to_string(float_format="{:.4f}".format))
jm.plot.errors(data, "crosstalk", ax=left).set_title(rf"$n$ = {n}, $\sigma$ = 0.02 rad")

data = jm.sweep(sizes, crosstalk=1e-3, methods=methods[:-1], draws=draws)
print(jm.summary(data).rms.to_series().to_string(float_format="{:.4f}".format))
jm.plot.errors(data, "n", ax=right).set_title("$c$ = 0.001, and no other error")
common.shared_legend()
common.save(options, "crosstalk")
