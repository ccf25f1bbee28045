"""Any matrix on two meshes, and any Flax network with them."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import ArrayLike

import jaxmesh as jm
from jaxmesh._support import checks, lapack
from jaxmesh._support.notices import warn
from jaxmesh._support.numerics import abs2, complex_dtype, matmul, norm, real_dtype, widened
from jaxmesh._support.public import public, public_class

from .attenuators import shared_loss_db, transmissions
from .detector import Detector
from .layer import MeshLayer
from .probe import modules

Network = TypeVar("Network", bound=nnx.Module)


@public_class
class SVDLayer(Detector):
    """A matrix of any shape as two meshes, with a row of attenuators between them.

        w = gain . U . diag(sin(attenuators)) . V

    The mesh `first` is `V`, on `inputs` modes, and `second` is `U`, on `outputs` modes. Modes that
    only one of them has are dropped or left dark. The gain, and the bias if there is one, are
    electronic. All of these are parameters.

    Each attenuator is an MZI. In `on_chips`, `evaluate` and `train(errors=)` it meets the DAC of
    the larger mesh's chip, and errors like those of its cells. `attenuator_trims` then holds what
    is added to the ideal settings of each.

    A real layer gives real outputs for real inputs. It reads each field's part in phase with the
    laser, as a homodyne detector does.

    >>> import onn
    >>> layer = onn.SVDLayer.from_matrix([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])
    >>> layer(jnp.array([1.0, 0.0, 1.0])).round(3).tolist()
    [4.0, 10.0]

    Args:
        inputs: The number of input modes.
        outputs: The number of output modes.
        real: Whether it stands for a real matrix.
        use_bias: Add a bias to the outputs.
        mesh: `"clements"` or `"reck"`.
        screen: The position of each mesh's phase screen, as for `jaxmesh.clements`.
        cell: `"mzi"`, `"3mzi"` or `"mzi+x"`.
        rngs: The source of the start, a Gaussian matrix of variance `1 / inputs`.
    """

    def __init__(
        self,
        inputs: int,
        outputs: int,
        *,
        real: bool = False,
        use_bias: bool = False,
        mesh: str = "clements",
        screen: str | None = None,
        cell: str = "mzi",
        rngs: nnx.Rngs,
    ) -> None:
        shape = checks.integer("outputs", outputs), checks.integer("inputs", inputs)
        dtype = jnp.float32 if real else jnp.complex64
        w = jax.random.normal(rngs.params(), shape, dtype) / inputs**0.5
        self._hold(w, jnp.zeros(outputs, dtype) if use_bias else None, mesh, screen, cell)

    @classmethod
    def from_matrix(
        cls,
        w: ArrayLike,
        bias: ArrayLike | None = None,
        *,
        mesh: str = "clements",
        screen: str | None = None,
        cell: str = "mzi",
    ) -> "SVDLayer":
        """The layer that computes `fields @ w.T + bias`, for `w` of shape `(outputs, inputs)`.

        That is PyTorch's `weight`, and the transpose of the `kernel` of Flax and Keras.
        """
        layer = nnx.eval_shape(lambda: cls(1, 1, rngs=nnx.Rngs(0)))
        layer._hold(w, bias, mesh, screen, cell)
        return layer

    def _hold(self, w: Any, bias: Any, mesh: str, screen: str | None, cell: str) -> None:
        w = checks.numeric("w", w)
        if w.ndim != 2 or w.size == 0:
            raise ValueError(f"w must be a matrix of shape (outputs, inputs), got {w.shape}")
        checks.finite("w", w)
        if bias is not None:
            if (bias := checks.numeric("bias", bias)).shape != w.shape[:1]:
                raise ValueError(
                    f"bias must have shape {w.shape[:1]}, for w of shape (outputs, inputs) = "
                    f"{w.shape}, got {bias.shape}"
                )
            checks.finite("bias", bias)
            bias = nnx.Param(jnp.asarray(bias, jnp.result_type(bias, np.float32(0))))
        second, first = (jm.Mesh(mesh, n, screen, cell) for n in w.shape)
        dtype = complex_dtype(w)
        # The host's SVD is in double precision, whatever JAX's is.
        factors: Any
        if checks.is_traced(w):
            factors = lapack.svd(w.astype(dtype))
        else:
            factors = np.linalg.svd(np.asarray(w, np.result_type(w.dtype, float)))
        left, values, right = factors
        values = jnp.asarray(values, real_dtype(dtype))
        gain = jnp.where(values[0] > 0, values[0], 1)
        self.first = MeshLayer(first, phases=jm.decompose(first, jnp.asarray(right, dtype)))
        self.attenuators = nnx.Param(jnp.arcsin(jnp.minimum(values / gain, 1)))
        self.second = MeshLayer(second, phases=jm.decompose(second, jnp.asarray(left, dtype)))
        self.log_gain = nnx.Param(jnp.log(gain))
        self.attenuator_trims: Any = nnx.data(None)
        self.bias = nnx.data(bias)
        self.real = w.dtype.kind != "c"

    def matrix(self) -> Array:
        """The complex matrix from inputs to outputs, with the gain."""
        count = self.attenuators.size
        weights = jnp.exp(self.log_gain[...]) * self._transmissions()
        return matmul(self.second.matrix()[:, :count] * weights, self.first.matrix()[:count])

    def __call__(self, fields: ArrayLike) -> Array:
        """From `(..., inputs)` to `(..., outputs)`."""
        given = jnp.asarray(checks.numeric("fields", fields))
        if given.shape[-1:] != (n := self.first.mesh.n,):
            raise ValueError(f"fields must have shape (..., {n}), got {given.shape}")
        given = given.astype(jnp.result_type(given, np.float32(0)))
        count = self.attenuators.size
        light = self.first(given)[..., :count] * self._transmissions()
        light = self.second(widened(light, self.second.mesh.n))
        light = self._detected(light, norm(abs2(given).sum(axis=-1, keepdims=True)))
        outputs = jnp.exp(self.log_gain[...]) * light
        outputs = outputs.real if self.real and not jnp.iscomplexobj(given) else outputs
        return outputs if self.bias is None else outputs + self.bias[...]

    @property
    def _larger(self) -> MeshLayer:
        """The mesh whose chip the attenuators are on."""
        return max(self.first, self.second, key=lambda layer: layer.mesh.n)

    def _transmissions(self) -> Array:
        angles, trims, layer = self.attenuators[...], self.attenuator_trims, self._larger
        if trims is None or layer.chip is None:
            return jnp.sin(angles)
        passed = transmissions(layer.mesh, layer.chip, angles, trims)
        return passed.astype(complex_dtype(angles))

    def _attenuators_gain_db(self) -> Array | float:
        chip = None if self.attenuator_trims is None else self._larger.chip
        return shared_loss_db(chip) if chip and chip.has("loss") else 0.0


@public("onn")
def on_meshes(
    model: Network, *, mesh: str = "clements", screen: str | None = None, cell: str = "mzi"
) -> Network:
    """A copy of a Flax network, with an `SVDLayer` in place of each `nnx.Linear`.

    It computes the same, up to rounding. All else stays electronic, so `evaluate` shows what
    imperfect chips do to the matrix products alone.

    >>> import onn
    >>> from flax import nnx
    >>> network = nnx.Sequential(nnx.Linear(4, 3, rngs=nnx.Rngs(0)), nnx.relu)
    >>> x = jnp.ones((2, 4))
    >>> bool(jnp.allclose(onn.on_meshes(network)(x), network(x), atol=1e-5))
    True
    """
    checks.instance("model", model, nnx.Module)
    linear = modules(model, nnx.Linear)
    if others := [layer for layer in linear if type(layer).__call__ is not nnx.Linear.__call__]:
        warn(f"{type(others[0]).__name__} computes more than a Linear, so it stays electronic")
    if len(others) == len(linear):
        raise ValueError(
            f"model must contain an nnx.Linear, and this {type(model).__name__} has none: for "
            "other weights use SVDLayer.from_matrix"
        )

    def move(_: Any, node: Any) -> Any:
        if not isinstance(node, nnx.Linear) or type(node).__call__ is not nnx.Linear.__call__:
            return node
        bias = None if node.bias is None else node.bias[...]
        return SVDLayer.from_matrix(node.kernel[...].T, bias, mesh=mesh, screen=screen, cell=cell)

    return nnx.recursive_map(move, nnx.clone(model))
