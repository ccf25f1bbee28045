"""Fabrication errors: one chip, and the process that makes chips."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from .._support import checks
from .._support.random import normal
from .._support.summary import summarise
from .mesh import Mesh


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Errors:
    """A pytree in which a field given as the Python number 0 is absent, and no leaf.

    Under `jit` every leaf is traced, so this is how the code still knows that a chip has no loss,
    say, and picks a faster path. `dac_bits` is static too.
    """

    def __post_init__(self) -> None:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        bits = check_bits(values.pop("dac_bits"))
        present = [
            name for name, value in values.items() if type(value) not in (int, float) or value != 0
        ]
        for name in present:
            array = checks.numeric(name, values[name], real=True)
            checks.finite(name, array)
            vars(self)[name] = float(array) if type(values[name]) in (int, float) else array
        vars(self).update(dac_bits=bits, _present=tuple(present))

    def has(self, *sources: str) -> bool:
        """Whether any of the named fields is present. This is known under `jit` as well."""
        present = vars(self)["_present"] + (("dac_bits",) if vars(self)["dac_bits"] else ())
        return any(source in present for source in sources)

    def without(self, *sources: str) -> Self:
        """A copy in which the named fields are absent."""
        absent: dict[str, Any] = {name: None if name == "dac_bits" else 0 for name in sources}
        return dataclasses.replace(self, **absent)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        fields = vars(self)
        leaves = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in fields["_present"]]
        return leaves, (fields["_present"], fields["dac_bits"])

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> Self:
        present, bits = static
        self = object.__new__(cls)
        vars(self).update(zip(present, leaves, strict=True), dac_bits=bits, _present=present)
        return self

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self) if self.has(field.name)]
        return summarise(type(self).__name__, {name: getattr(self, name) for name in names})


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Chip(_Errors):
    """One fabricated chip. A pytree, whose leaves are the fields not left at the number 0.

    Scalars broadcast over the MZIs.

    Attributes:
        alpha: The angle error of each MZI's first splitter, in radians, shape `(K,)`.
        beta: The same for its second splitter.
        phase: Phase errors in radians, shape `(K, 4)`: the upper and lower arm between the
            splitters, then the upper and lower input.
        loss: Power attenuation exponents of the same four waveguides, shape `(K, 4)`.
        dac_bits: Each phase is rounded to a multiple of `2 pi / 2**dac_bits`.
        dac_noise: The standard deviation, in radians, by which a phase misses its setting.
        detector_noise: The RMS noise on each measured field, relative to the input amplitude.
        output_phase: The phase error on each output, in radians, shape `(n,)`. These are the
            offsets of an output screen. Those of a screen elsewhere are errors in `phase`.
    """

    alpha: ArrayLike = 0
    beta: ArrayLike = 0
    phase: ArrayLike = 0
    loss: ArrayLike = 0
    dac_bits: int | None = None
    dac_noise: ArrayLike = 0
    detector_noise: ArrayLike = 0
    output_phase: ArrayLike = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("dac_noise", "detector_noise"):
            value = getattr(self, name)
            if not checks.is_traced(value) and checks.numeric(name, value).min(initial=0) < 0:
                raise ValueError(f"{name} must not be negative, got {checks.brief(value)}")


@jax.tree_util.register_pytree_with_keys_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ErrorModel(_Errors):
    """A fabrication process, with independent Gaussian errors. A pytree.

    >>> jm.ErrorModel(splitter=0.02, dac_bits=12).sample(jax.random.key(0), jm.clements(8))
    Chip(alpha=float64[28], beta=float64[28], dac_bits=12)

    Attributes:
        splitter: The standard deviation of `alpha` and `beta`, in radians.
        bias: The mean of `alpha` and `beta`, in radians.
        phase: The standard deviation of each phase error in an MZI, in radians.
        loss: The standard deviation of each loss exponent. Its mean is zero, since a loss that
            all paths share only scales the matrix.
        dac_bits: Passed on to the `Chip`, as are `dac_noise` and `detector_noise`.
        output_phase: The standard deviation of the outputs' phase errors, in radians.
    """

    splitter: ArrayLike = 0
    bias: ArrayLike = 0
    phase: ArrayLike = 0
    loss: ArrayLike = 0
    dac_bits: int | None = None
    dac_noise: ArrayLike = 0
    detector_noise: ArrayLike = 0
    output_phase: ArrayLike = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in vars(self)["_present"]:
            checks.scalar(name, getattr(self, name), signed=name == "bias")

    def sample(self, key: Array, mesh: Mesh, dtype: DTypeLike | None = None) -> Chip:
        """Draw one chip. A key fixes the pattern of each error, and the fields only scale it."""
        checks.instance("mesh", mesh, Mesh)
        keys = jax.random.split(checks.random_key(key), 5)
        dtype = jnp.result_type(float, *jax.tree.leaves(self)) if dtype is None else dtype

        def draw(stream: int, sigma: ArrayLike, *shape: int) -> Array:
            return jnp.asarray(sigma, dtype) * normal(keys[stream], shape, dtype)

        bias = jnp.asarray(self.bias, dtype)
        return Chip(
            alpha=bias + draw(0, self.splitter, mesh.size),
            beta=bias + draw(1, self.splitter, mesh.size),
            phase=draw(2, self.phase, mesh.size, 4) if self.has("phase") else 0,
            loss=draw(3, self.loss, mesh.size, 4) if self.has("loss") else 0,
            dac_bits=self.dac_bits,
            dac_noise=jnp.asarray(self.dac_noise, dtype) if self.has("dac_noise") else 0,
            detector_noise=(
                jnp.asarray(self.detector_noise, dtype) if self.has("detector_noise") else 0
            ),
            output_phase=draw(4, self.output_phase, mesh.n) if self.has("output_phase") else 0,
        )


def check_bits(bits: Any) -> int | None:
    return None if bits is None else checks.integer("dac_bits", bits, 1, 32)


def check_chip(mesh: Mesh, chip: Any) -> Chip:
    """`chip`, or an ideal one for `None`, once its shapes are known to fit `mesh`."""
    if chip is None:
        return Chip()
    if isinstance(chip, ErrorModel):
        raise TypeError("chip must be a Chip, got an ErrorModel: draw one with .sample(key, mesh)")
    checks.instance("chip", chip, Chip)
    size = mesh.size
    shapes = {"alpha": (size,), "beta": (size,), "phase": (size, 4), "loss": (size, 4)}
    shapes |= {"output_phase": (mesh.n,)}
    for name in vars(chip)["_present"]:
        wanted, got = shapes.get(name, ()), jnp.shape(getattr(chip, name))
        if got not in ((), wanted[1:], wanted):
            raise ValueError(
                f"chip.{name} must be a scalar or have shape {wanted} for {mesh}, got {got}; "
                "for a batch of chips use jax.vmap"
            )
    return chip
