"""A mesh as a trainable layer."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

import jaxmesh as jm
from jaxmesh._model.merit import size_of
from jaxmesh._model.phases import random_phases
from jaxmesh._optics.disguise import disguise_of
from jaxmesh._support import checks
from jaxmesh._support.numerics import complex_matmul
from jaxmesh._support.public import public_class

from .probe import announce, modules


@public_class
class MeshLayer(nnx.Module):
    """A mesh whose phases are the parameters `theta`, `phi` and `screen`.

    Args:
        mesh: Any `jaxmesh.Mesh`.
        chip: The errors to train and run with. The default is an ideal chip.
        phases: Where to start. The default is those of a Haar-random unitary, in float32, or on a
            mesh that `decompose` refuses, uniform ones.
        rngs: Needed for that default.

    Attributes:
        gain_db: The loss that `on_chips` found all paths to share, and made up. Otherwise `None`.
    """

    def __init__(
        self,
        mesh: jm.Mesh,
        chip: jm.Chip | None = None,
        *,
        phases: jm.Phases | None = None,
        rngs: nnx.Rngs | None = None,
    ) -> None:
        checks.instance("mesh", mesh, jm.Mesh)
        if phases is None:
            if rngs is None:
                raise ValueError("rngs is needed for a random start: pass rngs=nnx.Rngs(0)")
            key = rngs.params()
            if disguise_of(mesh):
                phases = jm.decompose(mesh, jm.haar_unitary(key, mesh.n, jnp.complex64))
            else:
                phases = random_phases(key, mesh, jnp.float32)
        jax.eval_shape(lambda: jm.transfer_matrix(mesh, phases, chip))  # it checks their shapes
        self.mesh = nnx.static(mesh)
        self.theta = nnx.Param(jnp.asarray(phases.theta))
        self.phi = nnx.Param(jnp.asarray(phases.phi))
        self.screen = nnx.Param(jnp.asarray(phases.screen))
        self.chip = nnx.data(noiseless(chip))
        self.gain_db: Any = nnx.data(None)

    @property
    def phases(self) -> jm.Phases:
        """The parameters. Training may take them outside `[0, 2 pi)`, if the heaters are ideal."""
        return jm.Phases(self.theta[...], self.phi[...], self.screen[...])

    def matrix(self) -> Array:
        """The matrix that it applies, on its chip and with its gain."""
        return self._with_gain(jm.transfer_matrix(self.mesh, self.phases, self.chip))

    def __call__(self, fields: Array) -> Array:
        """Fields of shape `(..., n)`, sent through the mesh."""
        fields = announce(self, fields)
        *batch, n = jnp.shape(fields)
        if n == self.mesh.n and math.prod(batch) >= 2 * n:
            return announce(None, complex_matmul(jnp.asarray(fields), self.matrix().T))
        return announce(
            None, self._with_gain(jm.propagate(self.mesh, self.phases, fields, self.chip))
        )

    def _make_up(self, brightness: Any) -> Array:
        """Set the gain that gives the matrix this RMS singular value. Returns the bare matrix."""
        chip = self.chip and self.chip.without("dac_noise", "detector_noise")
        matrix = jm.transfer_matrix(self.mesh, self.phases, chip)
        self.gain_db = 20 * jnp.log10(brightness / size_of(matrix)).squeeze()
        return matrix

    def _with_gain(self, fields: Array) -> Array:
        if self.gain_db is None:
            return fields
        return fields * jnp.asarray(10 ** (self.gain_db / 20), fields.real.dtype)


def noiseless(chip: jm.Chip | None) -> jm.Chip | None:
    if chip is not None and chip.has("dac_noise", "detector_noise"):
        raise ValueError(
            "chip must have no noise, since a layer is deterministic: pass "
            "chip.without('dac_noise', 'detector_noise'), and give the noise to evaluate"
        )
    return jax.tree.map(jnp.asarray, chip)


def mesh_layers(model: nnx.Module) -> list[MeshLayer]:
    """Every `MeshLayer` inside a model, each once, in a fixed order."""
    checks.instance("model", model, nnx.Module)
    layers = modules(model, MeshLayer)
    if not layers:
        raise ValueError(
            f"model must contain a MeshLayer, and this {type(model).__name__} has none: "
            "onn.on_meshes(model) moves its Linear layers onto meshes"
        )
    return layers
