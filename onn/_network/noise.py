"""Where a network's light is detected, and so where noise enters its inference."""

import math

import jax
from flax import nnx
from jax import Array

from .detector import Detector
from .features import FourierFeatures
from .layer import MeshLayer
from .probe import modules
from .svd import SVDLayer
from .vector import VectorFeatures


def add_noise(model: nnx.Module, key: Array, strength: Array) -> None:
    """Make a model's detectors noisy, by `strength` times the amplitude that the laser sends in."""
    for index, (detector, amplitude) in enumerate(_detectors(model)):
        detector._add_noise(jax.random.fold_in(key, index), strength * amplitude)


def reseed(model: nnx.Module, key: Array) -> None:
    """Give each of a model's own random streams a new key, made from its old one and `key`."""
    bits = jax.random.bits(key, dtype="uint32")
    for stream in modules(model, nnx.RngKey):
        keys = jax.vmap(jax.random.fold_in, (0, None))(stream[...].ravel(), bits)
        stream[...] = keys.reshape(stream.shape)


def gain_db_of(model: nnx.Module) -> Array | float:
    """Return all the loss that is made up in a model, for light that passes each mesh once."""
    layers = (x for x in modules(model, MeshLayer) if x.gain_db is not None)
    between = (layer._attenuators_gain_db() for layer in modules(model, SVDLayer))
    return sum(layer.gain_db for layer in layers) + sum(between)


def _detectors(model: nnx.Module) -> list[tuple[Detector, Array | float]]:
    """Each with the input amplitude. An `SVDLayer` multiplies in that of its own input.

    The gain that makes up a loss comes after the detector, so it multiplies the noise too.
    """
    layers = modules(model, SVDLayer)
    readouts = [each for each in modules(model, Detector) if not isinstance(each, SVDLayer)]
    if not readouts and layers:
        return [(layer, 10 ** (gain_db_of(layer) / 20)) for layer in layers]
    powers = {source.power for source in modules(model, FourierFeatures | VectorFeatures)}
    if not readouts or len(powers) != 1:
        raise ValueError(
            "inference_noise must know where light enters the model and where it is detected. It "
            "needs FourierFeatures or VectorFeatures of one power, with a PowerReadout or a "
            "BalancedReadout; or else SVDLayers and no such read-out"
        )
    return [(readout, math.sqrt(*powers) * 10 ** (gain_db_of(model) / 20)) for readout in readouts]
