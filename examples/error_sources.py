"""Fig. 6: each kind of error against the size of the mesh, at realistic strengths."""

import common
import xarray as xr

import jaxmesh as jm

options = common.start(__doc__)
# In a small mesh, rare draws carry the error.
draws = {8: 4} if options.quick else {8: 2000, 16: 500, 32: 100, 64: 24, 128: 12, 256: 12}
sizes = list(draws)

sources = {
    r"splitters, $\sigma$ = 0.02 rad": {"splitter": 0.02},
    r"splitters and phases, $\sigma_\mathrm{ph}$ = 0.2 rad": {"splitter": 0.02, "phase": 0.2},
    r"loss, $\sigma_\ell = 5 \times 10^{-4}$": {"loss": 5e-4},
    "12-bit DAC": {"dac_bits": 12},
}
marks = [
    {"marker": "o", "markersize": 4, "fillstyle": "full", "linestyle": "-"},
    {"marker": "s", "markersize": 8, "fillstyle": "none", "linestyle": "--"},
    {"marker": "D", "markersize": 6, "fillstyle": "none", "linestyle": "-."},
    {"marker": "^", "markersize": 5, "fillstyle": "full", "linestyle": (0, (4, 1, 1, 1, 1, 1))},
]
law = {"color": "0.2", "linestyle": ":", "linewidth": 1.2}

axes = dict(zip(("uncorrected", "nulling"), common.panels(2), strict=True))
for (label, errors), mark in zip(sources.items(), marks, strict=True):
    each = [jm.sweep(n, screen="diagonal", draws=count, **errors) for n, count in draws.items()]
    data = xr.concat(each, "n", join="outer")
    print(errors)
    common.print_ratios(data.sel(method="nulling", n=sizes[-2:]))
    for method, ax in axes.items():
        table = jm.summary(data).sel(method=method)
        ax.loglog(sizes, table.rms, color=jm.plot.style(method)["color"], **mark)
        ax.loglog(sizes, table.law, **law)
    ax.plot([], [], color="0.2", label=label, **mark)
ax.plot([], [], label="law", **law)
ax.legend()
for ax, title in zip(axes.values(), ("Uncorrected", "After nulling"), strict=True):
    ax.set(xlabel="modes $n$", ylabel="RMS matrix error", title=title, ylim=(1e-4, 3))
    ax.set_xticks(sizes, sizes)
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.25)
common.shared_legend(3)
common.save(options, "error_sources")
