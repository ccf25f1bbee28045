"""How often the interval of `summary` covers the true RMS error, where it is given at all.

Each case is swept once with many draws, whose RMS is taken as the truth. Runs of each length are
then drawn from those at random.
"""

import warnings

import common
import numpy as np
import pandas as pd
import xarray as xr

import jaxmesh as jm

options = common.start(__doc__)
warnings.filterwarnings("ignore", "too few draws")
population, runs = (200, 10) if options.quick else (100_000, 2000)
lengths = [5, 20] if options.quick else [5, 20, 100, 500, 2000]
cases = [
    {"n": 8, "methods": "uncorrected", "splitter": 0.01},
    {"n": 8, "methods": "tracked", "splitter": 0.01},
    {"n": 8, "methods": "tracked", "splitter": 0.02},
    {"n": 8, "methods": "nulling", "bias": 0.03},
    {"n": 8, "methods": "nulling", "splitter": 0.01, "dac_noise": 1e-3},
    {"n": 4, "methods": "local", "splitter": 0.1, "targets": {"reversal": np.eye(4)[::-1]}},
    {"n": 32, "methods": "tracked", "splitter": 0.02},
    {"n": 16, "methods": "nulling", "splitter": 0.02, "phase": 0.6, "detector_noise": 1e-3},
]

rows, random = {}, np.random.default_rng(0)
for case in cases[: 1 if options.quick else None]:
    data = jm.sweep(draws=population, progress=False, **case).squeeze().drop_vars("draw")
    truth, row = np.sqrt((data.error**2).mean()), {}
    for length in lengths:
        picks = xr.DataArray(random.integers(population, size=(runs, length)), dims=("run", "draw"))
        table = jm.summary(data.isel(draw=picks))
        covered, given = ((table.low <= truth) & (truth <= table.high)).sum(), table.low.count()
        row[f"{length} draws"] = f"{int(covered)} of {int(given)}"
    rows[", ".join(f"{k}={next(iter(v)) if k == 'targets' else v}" for k, v in case.items())] = row
print(f"Intervals that cover the truth, of those given in {runs} runs")
print(pd.DataFrame(rows).T.to_string())
