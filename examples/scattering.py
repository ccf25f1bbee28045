"""Table 1: how sidewall scattering makes the loss of a phase shifter vary, at 2 dB/cm."""

import common

import jaxmesh as jm

common.start(__doc__)

print("length (um)  spread / mean  loss sigma")
for length in (50, 100, 200, 400):
    spread, sigma = jm.theory.scattering_spread(length), jm.theory.loss_sigma(length)
    print(f"{length:11}  {spread:13.4f}  {sigma:10.2e}")
