"""From rows of features to optical fields."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import ArrayLike

from jaxmesh._support import checks
from jaxmesh._support.numerics import abs2, complex_dtype, widened
from jaxmesh._support.public import public_class

from .probe import announce, modules, watching

_LARGEST = 4.0  # no training value lies more units than this from the centre


@public_class
class VectorFeatures(nnx.Module):
    """`d` real or complex features as the fields of the first modes, at a fixed total power.

    Each feature is standardised, `z = (x - centre) / unit`. A fixed power would lose
    its length, so mode `d` is a reference that takes up the rest:

        E = sqrt(power / (|z|^2 + d)) (z, sqrt(d), 0, ..., 0)

    `train` calls `fit` if nobody has. Until then the features are taken as they come.

    >>> import onn
    >>> features = onn.VectorFeatures(3, power=2).fit([[1000.0], [3000.0]])
    >>> features([[3000.0]]).real.tolist()
    [[1.0, 1.0, 0.0]]

    Args:
        n: The number of modes, which must be more than `d`.
        power: The total power of each row.
    """

    def __init__(self, n: int, power: float) -> None:
        self.n = checks.mode_count(n)
        checks.positive("power", power)
        self.power = float(power)
        self.centre = nnx.Variable(jnp.zeros(0, jnp.float32))
        self.unit = nnx.Variable(jnp.zeros(0, jnp.float32))

    @property
    def _fitted(self) -> bool:
        return self.unit.size > 0

    def fit(self, features: ArrayLike) -> "VectorFeatures":
        """Take `centre` and `unit` from rows of shape `(b, d)`, and return this module.

        The unit is the standard deviation. For a feature that is rarely anything but its usual
        value, it is a quarter of the largest deviation, so that one mode never takes all the light.
        """
        array = self._checked(features)
        checks.finite("features", array)
        dtype = jnp.result_type(array, np.float32(0))
        rows = np.asarray(array, np.result_type(array.dtype, float)).reshape(-1, array.shape[-1])
        centre, constant = rows.mean(axis=0), (rows == rows[0]).all(axis=0)
        unit = np.maximum(rows.std(axis=0), abs(rows - centre).max(axis=0) / _LARGEST)
        unit = np.where(constant, np.maximum(abs(centre), 1), unit)
        if (coarse := np.flatnonzero(jnp.finfo(dtype).eps * abs(centre) > 0.05 * unit)).size:
            raise ValueError(
                f"feature {coarse[0]} varies by {unit[coarse[0]]:.3g} about "
                f"{centre[coarse[0]]:.9g}, which {dtype} cannot resolve: subtract that offset first"
            )
        self.centre = nnx.Variable(jnp.asarray(centre, dtype))
        self.unit = nnx.Variable(jnp.asarray(unit, jnp.finfo(dtype).dtype))
        return self

    def __call__(self, features: ArrayLike) -> Array:
        """From `(..., d)` to `(..., n)`."""
        announce(self, features)
        array = self._checked(features)
        z, d = jnp.asarray(array, jnp.result_type(array, np.float32(0))), array.shape[-1]
        if self._fitted:
            if d != self.unit.size:
                raise ValueError(
                    f"features must have shape (..., {self.unit.size}), as in training, "
                    f"got {array.shape}"
                )
            z = (z - self.centre[...]) / self.unit[...]
        reference = np.zeros(self.n, jnp.finfo(z.dtype).dtype)
        reference[d] = math.sqrt(d)
        fields = widened(z, self.n) + reference
        fields = fields * jnp.sqrt(self.power / abs2(fields).sum(axis=-1, keepdims=True))
        return fields.astype(complex_dtype(fields))

    def _checked(self, features: ArrayLike) -> Any:
        array = checks.numeric("features", features)
        if array.ndim == 0 or array.shape[-1] == 0:
            raise ValueError(f"features must have shape (..., d), got {array.shape}")
        if (d := array.shape[-1]) >= self.n and not self._fitted:
            raise ValueError(
                f"{d} features and a reference need n of at least {d + 1}, got n = {self.n}"
            )
        return array


class _AllFittedError(Exception):
    """Ends a pass through a network early."""


def fit_features(model: nnx.Module, inputs: np.ndarray, widening: float = 1.0) -> None:
    """Fit each `VectorFeatures` of a model that is not yet, to what reaches it from `inputs`.

    With its units times `widening`, the reference takes more of the light, and the fields of the
    features are nearer to linear in them.
    """
    waiting = [module for module in modules(model, VectorFeatures) if not module._fitted]

    def fit(module: Any, features: Any) -> None:
        if any(module is other for other in waiting) and not checks.is_traced(features):
            module.fit(features).unit[...] *= widening
        if all(module._fitted for module in waiting):
            raise _AllFittedError

    if waiting:
        try:
            with watching(fit), jax.disable_jit():
                model(inputs)  # type: ignore[operator]
        except _AllFittedError:
            return
        raise ValueError(
            "a VectorFeatures in the model is never called, or only under a JAX transformation, "
            "so its scaling cannot be learnt: call its fit yourself"
        )
