"""Moving a trained network onto chips whose errors are known."""

import dataclasses
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

import jaxmesh as jm
from jaxmesh._model.chip import LOSSES
from jaxmesh._model.merit import size_of
from jaxmesh._optics.disguise import disguise_of, freedom
from jaxmesh._support import checks
from jaxmesh._support.notices import say
from jaxmesh._support.public import public
from jaxmesh.methods import LBFGS, SGD, Method, Solve, Uncorrected
from jaxmesh.methods._registry import lookup

from .._network.attenuators import trims_for
from .._network.layer import MeshLayer
from .._network.probe import modules
from .._network.svd import SVDLayer
from .._storage.contents import dotted
from .route import Chips, paths_of, with_chips

Network = TypeVar("Network", bound=nnx.Module)


@public("onn")
def on_chips(model: Network, chips: Chips, method: str | Method = "solve") -> Network:
    """A copy of a trained network on known chips, with each mesh programmed to give its matrix.

    The loss that all paths of a mesh share is made up, as a bench does with its laser's power or
    its electronic gain. A line on standard error says by how much, and so does each `MeshLayer`'s
    `gain_db`. What the chips cannot reach, `train` can then make up for.

    >>> import onn
    >>> model = onn.ONN(4, features="vector")
    >>> chips = [jm.Chip(phase=np.full((6, 4), [0.3, 0, 1, 0])), jm.Chip(output_phase=1.0)]
    >>> np.allclose(onn.on_chips(model, chips).unitaries(), model.unitaries(), atol=1e-4)
    True

    Args:
        model: An `ONN`, or any NNX module that contains `MeshLayer`s or `SVDLayer`s.
        chips: A `Chip` for each mesh, in the order in which light meets them. Or a dictionary by
            their paths, such as `{"layers.0": first, "layers.1": second}`.
        method: As for `jaxmesh.configure`. `"uncorrected"` keeps the phases as they are.
    """
    model, method = nnx.clone(model), lookup(method)
    for index, (layer, chip) in enumerate(with_chips(model, chips)):
        dtype = layer.theta.dtype
        move(layer, chip, method, jax.random.key(index), make_up=True)
        for variable in (layer.theta, layer.phi, layer.screen):
            variable.set_value(variable[...].astype(dtype))
    set_attenuators(model, method, jax.random.key(0))
    gains = {name: x.gain_db for name, x in paths_of(model).items() if x.gain_db is not None}
    for path, layer in nnx.iter_graph(model):
        if isinstance(layer, SVDLayer) and layer._larger.chip and layer._larger.chip.has("loss"):
            gains[dotted((*path, "attenuators"))] = layer._attenuators_gain_db()
    if gains and not checks.is_traced(gains):
        listed = ", ".join(f"{float(gain):.2f} dB at {name}" for name, gain in gains.items())
        say(f"{float(sum(gains.values())):.2f} dB of loss is made up in all: {listed}")
    return model


def move(
    layer: MeshLayer,
    chip: jm.Chip | None,
    method: Method,
    key: Array,
    make_up: bool,
    mesh: jm.Mesh | None = None,
) -> jm.Result:
    """Put a layer on a new chip, and program that to give the matrix that the layer gave.

    Args:
        layer: It is changed in place.
        chip: The new chip.
        method: How the chip is programmed.
        key: For the method, and for the chip's noise.
        make_up: Whether a gain makes up the loss of the new chip. The error then leaves it out.
        mesh: Another layout for the new chip.
    """
    phases = jax.tree.map(lambda x: x.astype(float), layer.phases)
    target, brightness = jm.transfer_matrix(layer.mesh, phases, layer.chip), jnp.ones(())
    if was_lossy := _is_lossy(layer.chip) or layer.gain_db is not None:
        brightness = size_of(layer.matrix())
        target = jm.nearest_unitary(target)
    if mesh is not None:
        layer.mesh, phases = mesh, jm.decompose(mesh, target)
    layer.chip, layer.gain_db, seen = chip, None, chip or jm.Chip()
    if make_up := was_lossy or (make_up and _is_lossy(chip)):
        seen = _brightened(layer.mesh, phases, seen)
    result = _program(layer.mesh, seen, phases, target, method, key)
    for name, value in result.phases._asdict().items():
        setattr(layer, name, getattr(layer, name).replace(value))
    if not make_up:
        return result
    matrix = layer._make_up(brightness)
    return dataclasses.replace(result, error=jm.matrix_error(matrix, target, rescale=True))


def set_attenuators(model: nnx.Module, method: Method, key: Array) -> None:
    """Program the attenuators of every `SVDLayer`, once its meshes have their chips."""
    own = "local" if method.needs.known_errors else "nulling"
    own = "uncorrected" if isinstance(method, Uncorrected) else own
    for index, layer in enumerate(modules(model, SVDLayer)):
        mesh, chip, angles = layer._larger.mesh, layer._larger.chip, layer.attenuators[...]
        stream = jax.random.fold_in(key, index)
        layer.attenuator_trims = (
            None if chip is None else trims_for(mesh, chip, angles, own, stream)
        )


def _is_lossy(chip: jm.Chip | None) -> bool:
    return chip is not None and chip.has(*LOSSES)


def _brightened(mesh: jm.Mesh, phases: jm.Phases, chip: jm.Chip) -> jm.Chip:
    """Return the chip as a method sees it through the gain, which multiplies any noise too."""
    quiet = chip.without("dac_noise", "detector_noise")
    gain = 1 / size_of(jm.transfer_matrix(mesh, phases, quiet)).squeeze()
    if chip.has("detector_noise"):
        chip = dataclasses.replace(chip, detector_noise=chip.detector_noise * gain)
    return dataclasses.replace(chip, input_loss=chip.input_loss - 2 * jnp.log(gain))


@dataclasses.dataclass(frozen=True, eq=False)
class _AsTrained(Method):
    phases: jm.Phases
    name = "uncorrected"

    def simulate(self, mesh: jm.Mesh, target: Array, chip: jm.Chip, key: Any) -> jm.Phases:
        return self.phases


def _program(
    mesh: jm.Mesh, chip: jm.Chip, phases: jm.Phases, target: Array, method: Method, key: Array
) -> jm.Result:
    """The settings for a layer's new chip. `phases` gave `target` on its old one."""
    if freedom(mesh, chip) and not isinstance(method, Uncorrected):
        raise ValueError(
            f"{mesh} or its chip lacks shifters on its ports, so {method.name} would set it "
            'only up to phases that a network depends on: use "uncorrected"'
        )
    if isinstance(method, Solve):
        for name in ("inputs", "outputs", "up_to", "relabel"):
            if getattr(method, name):
                raise ValueError(f"a network needs each whole matrix as it is: drop Solve's {name}")
    method = _AsTrained(phases) if isinstance(method, Uncorrected) else method
    if isinstance(method, Solve | LBFGS | SGD) and not disguise_of(mesh):
        # With no closed form to start from, the default start is the trained phases.
        default = isinstance(method.init, str | None) and method.init == type(method).init
        method = dataclasses.replace(method, init=phases) if default else method
    elif not (disguise_of(mesh) or method._suits(mesh)):
        raise ValueError(
            f"{method.name} needs a whole Clements or Reck mesh, got {mesh}: "
            "pass uncorrected, solve, lbfgs or sgd"
        )
    return jm.configure(mesh, target, chip, method, key=key)
