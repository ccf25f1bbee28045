"""Error against splitter error for meshes of 8 modes that have equal numbers of shifters."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
steps, draws = (3, 2) if options.quick else (1000, 60)
sigmas = [0.1] if options.quick else [0.02, 0.04, 0.08, 0.14, 0.2]


def butterflies(cells):
    """One after another, up to this many cells."""
    return jm.layout(8, np.resize(jm.butterfly(8).pairs, (cells, 2)))


families = [
    {
        "MZIs": jm.clements(8),
        "single splitters": jm.clements(8, cell="splitter"),
        "butterflies": butterflies(28),
        "3-MZIs": jm.clements(8, cell="3mzi"),
        "Reck": jm.reck(8),
    },
    {
        "MZIs": jm.clements(8, depth=10),
        "single splitters": jm.clements(8, depth=20, cell="splitter"),
        "butterflies": butterflies(35),
        "3-MZIs": jm.clements(8, depth=10, cell="3mzi"),
        "symmetric MZIs": jm.clements(8, cell="symmetric"),
    },
]
markers = dict(zip(families[0] | families[1], "osD^vx", strict=True))
colours = {name: f"C{i}" for i, name in enumerate(markers)}

for meshes, ax in zip(families, common.panels(2), strict=True):
    (shifters,) = {len(mesh.names) - mesh.names.count(None) for mesh in meshes.values()}
    meshes = dict(list(meshes.items())[: 1 if options.quick else None])
    data = jm.sweep(mesh=meshes, methods=jm.methods.LBFGS(steps), splitter=sigmas, draws=draws)
    rms = (data.error**2).mean("draw").squeeze(["method", "n"]) ** 0.5
    print(f"{shifters} shifters\n{rms.to_pandas().to_string(float_format='{:.2g}'.format)}")
    for name, curve in zip(meshes, rms, strict=True):
        look = {"color": colours[name], "marker": markers[name], "fillstyle": "none"}
        ax.loglog(sigmas, curve.clip(min=1e-6), label=name, **look)
    ax.set(xlabel=r"splitter error $\sigma$ (rad)", ylabel="RMS matrix error", ylim=(5e-7, 1))
    ax.set_xticks(sigmas, map(str, sigmas))
    ax.set_yticks([1e-6, 1e-4, 1e-2, 1], [r"$\leq 10^{-6}$", "$10^{-4}$", "$10^{-2}$", "1"])
    ax.minorticks_off()
    ax.set_title(f"{shifters} shifters")
    ax.grid(alpha=0.25)
    ax.legend()
common.shared_legend()
common.save(options, "architectures")
