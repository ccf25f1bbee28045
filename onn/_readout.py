"""From optical fields to class scores."""

import math

import jax.numpy as jnp
from flax import nnx
from jax import Array

from jaxmesh._support import checks
from jaxmesh._support.numerics import abs2
from jaxmesh._support.public import public


@public("onn")
class PowerReadout(nnx.Module):
    """The powers on the first ports, times one learnt scale, as logits.

    The scale only sharpens the loss: the class is the brightest port whatever it is. It is learnt
    as a logarithm, so that it adapts quickly.

    Args:
        classes: The number of ports that are read.
        scale: The scale to start from.
    """

    def __init__(self, classes: int = 10, scale: float = 1.0) -> None:
        self.classes = checks.integer("classes", classes, 2)
        checks.positive("scale", scale)
        self.log_scale = nnx.Param(jnp.float32(math.log(scale)))

    def __call__(self, fields: Array) -> Array:
        if fields.shape[-1] < self.classes:
            raise ValueError(f"{self.classes} classes need as many modes, got {fields.shape[-1]}")
        return jnp.exp(self.log_scale[...]) * abs2(fields[..., : self.classes])
