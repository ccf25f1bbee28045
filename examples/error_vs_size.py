"""Fig. 4(b): error against the size of the mesh."""

import common

import jaxmesh as jm

options = common.start(__doc__)
sizes, draws = ([8], 4) if options.quick else ([8, 16, 32, 64, 128], 100)

data = jm.sweep(sizes, splitter=[0.02, 0.05], draws=draws)
common.print_ratios(data.sel(method="nulling"))
jm.plot.errors(data, "n", ax=common.panels(1)).set_title("Clements")
common.save(options, "error_vs_size")
