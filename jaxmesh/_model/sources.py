"""How a source of error is declared, as a field of `Chip` or of `ErrorModel`.

A field says all that there is to know of it. The checks, `sample`, the studies and the files follow
from the declarations, and keep no list of their own.
"""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax

from .._support import checks
from .._support.summary import summarise
from .mesh import Mesh

Convert = Callable[[Any, Any], Any]
"""`convert(value, process)` is a field of `ErrorModel` in the units of `Chip`."""


def array(shape: Callable[[Mesh], tuple[int, ...]], absent: float = 0) -> Any:
    """A field of `Chip` that has a value for each MZI, waveguide, port or heater."""
    return dataclasses.field(default=absent, metadata={"shape": shape, "signed": True})


def spread(convert: Convert | None = None, *, couplers: bool = False, **streams: int) -> Any:
    """A field of `ErrorModel`: the standard deviation of the named fields of `Chip`.

    Each is drawn from the random stream with that number. It must never change, nor be used again.
    With `couplers` the field says nothing of a third element that is a crossing.
    """
    declared = {"spread": streams, "convert": convert, "couplers": couplers}
    return dataclasses.field(default=0, metadata=declared)


def mean(
    *names: str, convert: Convert | None = None, couplers: bool = False, absent: float = 0
) -> Any:
    """A field of `ErrorModel`: the mean of the named fields of `Chip`. See also `spread`."""
    declared = {"mean": names, "signed": True, "convert": convert, "couplers": couplers}
    return dataclasses.field(default=absent, metadata=declared)


def condition(absent: float = 0) -> Any:
    """A field of `ErrorModel` that says how its chips are used. It acts once a chip is drawn."""
    return dataclasses.field(default=absent, metadata={"signed": True})


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sources:
    """A pytree in which a field given as the Python number 0 is absent, and no leaf.

    (A few fields declare another number: 0.5 for a reflectivity, and 1 for a heater's strength.)

    Under `jit` every leaf is traced, so this is how the code still knows that a chip has no loss,
    say, and picks a faster path. The fields in `_STATIC` are never leaves.

    A field with no declaration is one number, not negative, that a process passes on to its chips.
    """

    _STATIC: ClassVar[tuple[str, ...]] = ("dac_bits",)
    _BASE: ClassVar[Any]  # `Chip` or `ErrorModel`. A subclass's own fields are no sources of error

    def __init_subclass__(cls) -> None:
        if Sources in cls.__bases__:
            cls._BASE = cls

    def __post_init__(self) -> None:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self._BASE)}
        bits = check_bits(values["dac_bits"])
        given = [
            name
            for name, value in values.items()
            if name not in self._STATIC
            and (type(value) not in (int, float) or value != getattr(self._BASE, name))
        ]
        for name in given:
            value = checks.numeric(name, values[name], real=True)
            checks.finite(name, value)
            vars(self)[name] = float(value) if type(values[name]) in (int, float) else value
        vars(self).update(dac_bits=bits, _present=tuple(given))

    def has(self, *sources: str) -> bool:
        """Whether any of the named fields is present. This is known under `jit` as well."""
        static = (name for name in self._STATIC if getattr(self, name) != getattr(self._BASE, name))
        given = (*vars(self)["_present"], *static)
        return any(source in given for source in sources)

    def without(self, *sources: str) -> Self:
        """A copy in which the named fields are absent."""
        return self._with(**{name: getattr(self._BASE, name, 0) for name in sources})

    def _with(self, **fields: Any) -> Self:
        """Return a copy with other values, whatever arguments a subclass's constructor takes."""
        if type(self) is self._BASE:
            return dataclasses.replace(self, **fields)
        vars(other := copy.copy(self)).update(fields)
        other.__post_init__()
        return other

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        fields = vars(self)
        leaves = [(jax.tree_util.GetAttrKey(name), fields[name]) for name in fields["_present"]]
        return leaves, (fields["_present"], *(getattr(self, name) for name in self._STATIC))

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> Self:
        given, *options = static
        self = object.__new__(cls)
        vars(self).update(zip(given, leaves, strict=True), _present=given)
        vars(self).update(zip(cls._STATIC, options, strict=True))
        return self

    def __repr__(self) -> str:
        return summarise(type(self).__name__, {name: getattr(self, name) for name in present(self)})


def present(errors: Sources) -> dict[str, Any]:
    """The declaration of each field that is present, by name."""
    fields = dataclasses.fields(errors._BASE)
    return {field.name: field.metadata for field in fields if errors.has(field.name)}


def check_bits(bits: Any) -> int | None:
    return None if bits is None else checks.integer("dac_bits", bits, 1, 32)
