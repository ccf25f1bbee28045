"""Fig. 6: each kind of error against the size of the mesh, at realistic strengths."""

import common

import jaxmesh as jm

options = common.start(__doc__)
sizes, draws = ([8], 4) if options.quick else ([8, 16, 32, 64, 128, 256], 12)

sources = {
    r"splitters, $\sigma$ = 0.02": {"splitter": 0.02},
    r"phases, $\sigma_\mathrm{ph}$ = 0.2, and splitters": {"splitter": 0.02, "phase": 0.2},
    r"loss, $\sigma_\ell$ = 5e-4": {"loss": 5e-4},
    "DAC, 12 bits": {"dac_bits": 12},
}
left, right = common.panels(2)
for (label, errors), marker in zip(sources.items(), "osD^", strict=True):
    data = jm.sweep(sizes, screen="diagonal", draws=draws, **errors)
    print(errors)
    common.print_ratios(data.sel(method="nulling", n=sizes[-2:]))
    for ax, method in ((left, "uncorrected"), (right, "nulling")):
        table = jm.summary(data).sel(method=method)
        (line,) = ax.loglog(sizes, table.rms, f"{marker}-", label=label, mfc="none")
        ax.loglog(sizes, table.law, "--", color=line.get_color(), lw=1)
for ax, title in ((left, "uncorrected"), (right, "after nulling")):
    ax.set(xlabel="modes $n$", ylabel="RMS matrix error", title=title, ylim=(2e-4, 5))
    ax.set_xticks(sizes, sizes)
    ax.set_xticks([], minor=True)
left.legend(title="dashed: law", fontsize="small")
common.save(options, "error_sources")
