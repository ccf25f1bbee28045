"""Fig. 4(c): where correction is exact, and the two coverage laws."""

import common
import numpy as np

import jaxmesh as jm

options = common.start(__doc__)
sizes, draws, many = ([8], 4, 4) if options.quick else ([4, 8, 16, 32, 64, 128], 40, 2000)

left, right = common.panels(2)
sigmas = np.geomspace(3e-4, 0.2, 18)
data = jm.sweep(sizes, splitter=sigmas, methods="nulling", draws=draws)
ratio = (data.error.median("draw") / jm.summary(data).law).isel(method=0)
image = left.pcolormesh(sigmas, np.log2(sizes), ratio, vmin=0, vmax=1, cmap="Blues")
fine = np.geomspace(sizes[0], sizes[-1])
left.plot(jm.theory.exact_boundary(fine), np.log2(fine), "k:", label=r"$n^3 \sigma^2 = 3$")
left.set(
    xscale="log", xlabel=r"splitter error $\sigma$ (rad)", ylabel="modes $n$", xlim=(3e-4, 0.2)
)
left.set_yticks(np.log2(sizes), sizes)
left.figure.colorbar(image, extend="max", label=r"median error / $\sqrt{2/3}\,n\sigma^2$")
left.set(title="Nulling (grey: beyond the law)", facecolor="0.6")
left.legend(loc="lower left", fontsize="small")

n = sizes[0] if options.quick else 32
points = jm.plot.style("nulling") | {"linestyle": "none"}
cases = ("splitter", "s", r"splitter error $\sigma$"), ("bias", "o", r"splitter bias $\mu$")
for source, marker, label in cases:
    values = jm.theory.exact_boundary(n) * np.linspace(0.25, 1.5, 6)
    data = jm.sweep(n, methods="nulling", draws=many, **{source: values})
    exact = (data.error < 1e-11).mean("draw").values.ravel()
    law = jm.theory.coverage(n, **{source: values})
    right.plot(1000 * values, exact, **points | {"marker": marker}, label=label)
    dense = np.linspace(0, values[-1])
    (line,) = right.plot(1000 * dense, jm.theory.coverage(n, **{source: dense}), ":", color="0.2")
    spread = 1.96 * np.sqrt(exact[2] * (1 - exact[2]) / many)
    print(f"{source} {values[2]:.4f}: exact in {exact[2]:.3f} +- {spread:.3f}, law {law[2]:.3f}")
right.set(xlabel=r"$\sigma$ or $\mu$ (mrad)", ylabel="fraction of draws that are exact")
right.set_title(f"Nulling, $n$ = {n}")
right.grid(alpha=0.25)
line.set_label("law")
right.legend(fontsize="small")
common.save(options, "exact_regime")
