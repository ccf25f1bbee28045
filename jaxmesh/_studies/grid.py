"""The points of a study: every combination of its methods, its parameters and its errors."""

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from .._model.process import ErrorModel
from .._support import checks
from .._support.digest import digest
from .axes import (
    ERROR_FIELDS,
    Errors,
    Methods,
    axis,
    describe,
    is_plain,
    is_swept,
    labelled,
    plain_leaves,
)
from .trial import Call, Trial

Point = tuple[int, ...]
"""An index along each dimension but `draw`."""

_FILLED = {"method", "errors"}  # from `methods`, and from the fields of `ErrorModel`


@dataclasses.dataclass(frozen=True)
class Grid:
    """What a trial is called with, at each point.

    Attributes:
        arguments: The positional arguments, which are the same at every point.
        swept: For each keyword that is a dimension, its values by their labels.
        fixed: The other keywords.
        errors: What makes the keyword `errors`, if the trial gets one.
    """

    arguments: tuple
    swept: dict[str, dict[Any, Any]]
    fixed: dict[str, Any]
    errors: Errors | None

    @classmethod
    def parse(
        cls,
        trial: Trial,
        arguments: tuple,
        errors: ErrorModel | None,
        methods: Methods | None,
        keywords: Mapping[str, Any],
    ) -> Self:
        """A keyword goes to the trial if that names it, and is otherwise a field of `errors`."""
        if not callable(trial):
            raise TypeError(f"trial must be a function of a key, got {checks.brief(trial)}")
        signature = inspect.signature(trial)
        named, takes_any = _open_keywords(signature, arguments)
        if methods is not None and "method" in keywords:
            raise TypeError("unknown argument 'method': did you mean methods?")

        fields = {
            name: value
            for name, value in keywords.items()
            if name not in named and (name in ERROR_FIELDS or not takes_any)
        }
        for name in fields:
            if "errors" not in named and not takes_any:
                hint = "errors" if name in ERROR_FIELDS else name
                raise TypeError(f"unknown argument {name!r}: trial has no parameter {hint!r}")
            if name not in ERROR_FIELDS and (unset := named.keys() - keywords.keys() - _FILLED):
                raise TypeError(
                    f"unknown argument {name!r}: trial takes {', '.join(sorted(unset))}, "
                    f"and the errors are {', '.join(ERROR_FIELDS)}"
                )
        default = named["errors"].default if "errors" in named else None
        if errors is None and fields and isinstance(default, ErrorModel):
            errors = default
        needed = default is inspect.Parameter.empty or fields or errors is not None
        parsed = Errors.parse(errors, fields) if needed else None

        own = {name: value for name, value in keywords.items() if name not in fields}
        swept = {} if methods is None else {"method": labelled(methods)}
        swept |= {name: axis(name, value) for name, value in own.items() if is_swept(value)}
        fixed = {name: _plain(value) for name, value in own.items() if name not in swept}
        given = [*swept, *fixed, *([] if parsed is None else ["errors"])]
        _bind(signature.bind, arguments, given)
        return cls(arguments, swept, fixed, parsed)

    @property
    def sizes(self) -> dict[str, int]:
        every = self.swept | (self.errors.swept if self.errors else {})
        return {name: len(values) for name, values in every.items()}

    def points(self) -> list[Point]:
        return list(np.ndindex(*self.sizes.values()))

    def keywords(self, point: Point) -> dict[str, Any]:
        own = zip(self.swept.items(), point, strict=False)
        chosen = self.fixed | {name: list(values.values())[i] for (name, values), i in own}
        if self.errors is not None:
            chosen["errors"] = self.errors.model(point[len(self.swept) :])
        return chosen

    def at(self, labels: Mapping[str, Any]) -> Self | None:
        """Return the grid of the one point that has these labels, as a file's coordinates are.

        A label that this grid lacks stands for itself, if the others of its dimension do.
        Otherwise its value is unknown, and so is the point.
        """
        fixed = {name: labels.get(name, x) if is_plain(x) else x for name, x in self.fixed.items()}
        swept = {}
        for name, values in self.swept.items():
            if (label := labels.get(name)) not in values and not _are_labels(values):
                return None
            swept[name] = {label: values.get(label, label)}
        errors = self.errors and self.errors.at(labels)
        return dataclasses.replace(self, swept=swept, fixed=fixed, errors=errors)

    def call(self, point: Point) -> Call:
        return Call.of(*self.arguments, **self.keywords(point))

    def hints(self, trial: Trial) -> list[str]:
        """What may have surprised the author of a trial that fails."""
        hints = []
        if own := [name for name in self.swept if name != "method"]:
            hints.append(
                f"study gives the trial one item at a time of {', '.join(own)}. "
                "To give it a list or a dictionary whole, pass that by position."
            )
        if isinstance(trial, jax.stages.Wrapped):
            hints.append("The trial is under jit, so sizes and names must be in static_argnames.")
        return hints

    def coordinates(self) -> dict[str, Any]:
        return self._labels() | (self.errors.coordinates() if self.errors else {})

    def settings(self, exact: bool) -> dict[str, Any]:
        """The coordinates as a file records them, with what each label stands for.

        With `exact`, that includes a hash of any NumPy arrays.
        """

        def meaning(value: Any) -> list[Any]:
            arrays = [leaf for leaf in jax.tree.leaves(value) if isinstance(leaf, np.ndarray)]
            return plain_leaves(value) + ([digest(arrays)] if exact and arrays else [])

        labels = self._labels()
        if "method" in self.swept:
            described = {label: describe(method) for label, method in self.swept["method"].items()}
            del labels["method"]
            labels = {"methods": described} | labels
        for name, values in self.swept.items():
            if name != "method" and not _are_labels(values):
                labels[name] = {label: meaning(value) for label, value in values.items()}
        return labels | (self.errors.settings() if self.errors else {})

    def _labels(self) -> dict[str, Any]:
        fixed = {name: value for name, value in self.fixed.items() if is_plain(value)}
        return {name: list(values) for name, values in self.swept.items()} | fixed


def check_not_shadowed(trial: Trial, arguments: tuple, options: list[str]) -> None:
    """`options` were given to `study`, though the user may have meant them for the trial."""
    named, _ = _open_keywords(inspect.signature(trial), arguments)
    for name in (name for name in options if name in named):
        raise TypeError(
            f"{name} is an option of study, and a parameter of the trial too: rename the trial's, "
            "or pass it by position"
        )


def _are_labels(values: Mapping[Any, Any]) -> bool:
    """Whether each value of a dimension is its own label."""
    return all(is_plain(value) and value == label for label, value in values.items())


def _open_keywords(
    signature: inspect.Signature, arguments: tuple
) -> tuple[dict[str, inspect.Parameter], bool]:
    """The parameters that a keyword can still fill, and whether there is a `**` for any other."""
    filled = _bind(signature.bind_partial, arguments, []).arguments
    left = [p for p in signature.parameters.values() if p.name not in filled]
    named = {p.name: p for p in left if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    return named, any(p.kind is p.VAR_KEYWORD for p in left)


def _bind(bind: Any, arguments: tuple, keywords: list[str]) -> inspect.BoundArguments:
    try:
        return bind("key", *arguments, **dict.fromkeys(keywords))
    except TypeError as error:
        listed = ["key", *["_"] * len(arguments), *(f"{name}=_" for name in keywords)]
        raise TypeError(f"study calls trial({', '.join(listed)}), which fails: {error}") from None


def _plain(value: Any) -> Any:
    """A NumPy number as the Python one that it would be in a list."""
    return value.item() if isinstance(value, np.generic) else value
