"""The Fourier network: features, meshes with an activation between them, and a readout."""

import json
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from flax import nnx
from jax import Array
from jax.typing import ArrayLike

import jaxmesh as jm
from jaxmesh._support import checks
from jaxmesh._support.public import public

from ._activation import ElectroOptic
from ._features import FourierFeatures
from ._layer import MeshLayer
from ._readout import PowerReadout


class Provenance(dict[str, Any]):
    """A dict that can be hashed, as a static attribute of a module must be."""

    # A pickled model then names no private module.
    __module__, __qualname__ = "onn", "ONN._Provenance"

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True))


@public("onn")
class ONN(nnx.Module):
    """Fourier features, meshes with an electro-optic activation between them, and a power read-out.

    >>> import onn
    >>> onn.ONN(16)(jnp.ones((5, 28, 28), jnp.uint8)).shape
    (5, 10)

    Args:
        n: The number of modes, a square.
        depth: The number of meshes.
        mesh: `"clements"` or `"reck"`.
        screen: The position of each mesh's phase screen.
        power: The total input power. The default, `1.5 n`, brings the activations into play.
        classes: The number of output ports that are read.
        activation: Copied between each two meshes. The default has the paper's constants.
        chips: One `Chip` for each mesh, to train and run on. The default is ideal ones.
        rngs: The source of the Haar-random start. The default is `nnx.Rngs(0)`.

    Attributes:
        provenance: How the model was trained: its data, the settings, and the command if there
            was one. It is saved with the model.
    """

    _Provenance = Provenance

    def __init__(
        self,
        n: int = 64,
        depth: int = 2,
        *,
        mesh: str = "clements",
        screen: str = "output",
        power: float | None = None,
        classes: int = 10,
        activation: ElectroOptic | None = None,
        chips: Sequence[jm.Chip | None] | None = None,
        rngs: nnx.Rngs | None = None,
    ) -> None:
        layout, depth = jm.Mesh(mesh, n, screen), checks.integer("depth", depth)
        self.fourier = FourierFeatures(layout.n, 1.5 * layout.n if power is None else power)
        self.readout = PowerReadout(checks.integer(f"classes (for n = {n})", classes, 2, n))
        chips = [None] * depth if chips is None else chips
        if not isinstance(chips, Sequence) or len(chips) != depth:
            raise ValueError(f"chips must list one Chip for each of the {depth} meshes")
        rngs = nnx.Rngs(0) if rngs is None else rngs
        activation = ElectroOptic() if activation is None else activation
        self.layers = nnx.List([MeshLayer(layout, chip, rngs=rngs) for chip in chips])
        self.activations = nnx.List([nnx.clone(activation) for _ in range(depth - 1)])
        self.provenance: Any = nnx.static(Provenance())

    @property
    def n(self) -> int:
        return self.layers[0].mesh.n

    def features(self, images: ArrayLike) -> Array:
        """The input fields, `(b, n)`, for images of shape `(b, 28, 28)`."""
        return self.fourier(images)

    def fields(self, features: Array) -> Array:
        """The output fields, `(b, n)`, for input fields."""
        fields = self.layers[0](features)
        for activation, layer in zip(self.activations, self.layers[1:], strict=True):
            fields = layer(activation(fields))
        return fields

    def __call__(self, images: ArrayLike) -> Array:
        """The logits, `(b, classes)`, for images."""
        return self.readout(self.fields(self.features(images)))

    def predict(self, images: ArrayLike) -> Array:
        """The class of each image: the brightest of the ports that are read."""
        return jnp.argmax(self(images), axis=-1)

    def unitaries(self) -> tuple[Array, ...]:
        """The matrix of each mesh, in the order in which light meets them."""
        return tuple(layer.matrix() for layer in self.layers)

    def __repr__(self) -> str:
        shape = f"{len(self.layers)} x {self.layers[0].mesh}, power={self.fourier.power:g}"
        trained = f", trained on {self.provenance['data']!r}" if "data" in self.provenance else ""
        return f"ONN({shape}{trained})"
