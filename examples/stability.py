"""Table 2: on a Reck mesh the direct method is unstable, and so is RELLIM by whole columns."""

import common

import jaxmesh as jm

options = common.start(__doc__)
sizes, draws = ([8], 4) if options.quick else ([8, 16, 32, 64], 40)

names = ["uncorrected", "nulling", "ratio", "progressive", "direct", "rellim"]
methods = {name: name for name in names[-2 if options.quick else 0 :]}
methods |= {"rellim by whole columns": jm.methods.RELLIM(per_input=None)}
data = jm.sweep(sizes, mesh="reck", splitter=0.02, methods=methods, draws=draws)
table = jm.summary(data).isel(n=-1)
print(f"error / nulling law, n = {sizes[-1]}")
print(
    (table[["rms", "low", "high"]] / jm.theory.corrected_error(sizes[-1], 0.02))
    .reset_coords(drop=True)
    .to_pandas()
    .round(2)
)
jm.plot.errors(data, "n").set_title(r"Reck, $\sigma$ = 0.02 rad")
common.save(options, "stability")
