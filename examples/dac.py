"""Appendix D.2: a DAC of finite precision, as Gaussian noise and as true rounding."""

import common

import jaxmesh as jm

options = common.start(__doc__)
n, draws = (8, 4) if options.quick else (64, 40)

left, right = common.panels(2)
noise = jm.sweep(n, screen="diagonal", dac_noise=[1e-4, 1e-3, 1e-2, 1e-1], draws=draws)
common.print_ratios(noise.sel(dac_noise=1e-3))
jm.plot.errors(noise, ax=left).set_title(f"Gaussian noise, diagonal screen, $n$ = {n}")

drawn = [12] if options.quick else [6, 8, 10, 12]
for screen, bits in (("diagonal", [12]), ("output", drawn)):
    methods = {"uncorrected": "uncorrected", "nulling": "nulling", "tracked": "tracked"}
    told = {"nulling, told 12 bits": jm.methods.Nulling(dac_bits=12)}
    data = jm.sweep(n, screen=screen, dac_bits=bits, methods=methods, draws=draws)
    print(f"screen at the {screen}")
    common.print_ratios(data.sel(dac_bits=12))
    common.print_ratios(jm.sweep(n, screen=screen, dac_bits=12, methods=told, draws=draws))
jm.plot.errors(data, "dac_bits", ax=right).set_title(f"Rounding, output screen, $n$ = {n}")
common.shared_legend()
common.save(options, "dac")
