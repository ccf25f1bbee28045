"""Labelled examples in memory."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxmesh._support import checks
from jaxmesh._support.public import public_class

_HUGE = 1e37  # near the end of float32


@public_class
class Split(NamedTuple):
    """Inputs, such as images `(b, height, width)` or features `(b, d)`, and a label for each.

    A label is a whole number or a string. For regression it is a number, or a row of them.
    """

    images: np.ndarray
    labels: np.ndarray

    @property
    def inputs(self) -> np.ndarray:
        """The same as `images`."""
        return self.images

    def __repr__(self) -> str:
        shape = " x ".join(map(str, self.images.shape[1:]))
        return f"Split({len(self.labels):,} {noun(self)} of {shape})"


@public_class
@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    """A data set. Either split may be given as a pair of arrays, or be absent.

    Attributes:
        train: What `train` learns from.
        test: What `accuracy` and `evaluate` measure on.
        source: `"mnist"`, `"sample"`, `"tfds:NAME"`, the path of a file or folder, or `"arrays"`.
        columns: The names of the features, if they came from a table.
        label: The name of that table's column of labels, or of the feature that was asked for.
        held_out: The fraction of that table which became `test`.
    """

    train: Split | None = None
    test: Split | None = None
    source: str = "arrays"
    columns: tuple[str, ...] | None = None
    label: str | None = None
    held_out: float | None = None
    _label_type: str | None = dataclasses.field(default=None, repr=False)  # see `_type_of`

    def __post_init__(self) -> None:
        for name in ("train", "test"):
            if (pair := getattr(self, name)) is not None:
                split = as_split(f"the {name} split", pair)
                if name == "train" and (given := _type_of(pair[1])):
                    object.__setattr__(self, "_label_type", given)
                if (found := column_names(pair[0])) is not None:
                    object.__setattr__(self, "columns", self.columns or found)
                    split = Split(in_order(split.images, found, self.columns), split.labels)
                object.__setattr__(self, name, split)
        if self.train and self.test and self.train.images.shape[1:] != self.test.images.shape[1:]:
            raise ValueError(
                f"the splits must have inputs of one size, got {self.train} and {self.test}"
            )

    def need(self, name: str) -> Split:
        """The split `"train"` or `"test"`, or an error that says why there is none."""
        split = getattr(self, name)
        if split is None:
            remedy = "" if self.held_out is None else f", since held_out is {self.held_out:g}"
            if self.source.startswith("tfds:"):
                remedy = ": pass tfds.data_source(name, split=['train[:80%]', 'train[80%:]'])"
            raise ValueError(f"the data from {self.source} has no {name} split{remedy}")
        return split


def noun(split: Split) -> str:
    return "rows" if split.images.ndim == 2 else "images"


def as_split(name: str, pair: Any) -> Split:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(
            f"{name} must be a pair (inputs, labels), got {type(pair).__name__}. For a table use "
            "onn.load_data, with held_out=0 if another table is the test"
        )
    inputs, labels = as_inputs(f"the inputs of {name}", pair[0]), _labels(name, pair[1])
    if labels.shape[:1] != (len(inputs),):
        counted = f"{len(inputs)} {noun(Split(inputs, labels))}"
        raise ValueError(f"{name} has {counted}, but labels of shape {labels.shape}")
    return Split(inputs, labels)


def as_inputs(name: str, value: Any) -> np.ndarray:
    inputs = np.asarray(checks.numeric(name, value))
    if inputs.ndim == 4 and inputs.shape[-1] == 1:
        inputs = inputs[..., 0]
    if inputs.ndim < 2 or inputs.size == 0:
        raise ValueError(f"{name} must have shape (b, d) or (b, height, width), got {inputs.shape}")
    if inputs.dtype != np.uint8:
        checks.finite(name, inputs)
        if inputs.dtype.kind in "fc" and float(abs(inputs).max()) > _HUGE:
            raise ValueError(f"{name} must be below {_HUGE:g} in size: choose a larger unit")
        if inputs.ndim > 2 and inputs.dtype.kind != "c":
            inputs = inputs.astype(np.float32, copy=False)
        elif inputs.dtype.kind in "biu":  # JAX would cut a 64-bit integer down to 32 bits
            inputs = inputs.astype(float)
    return inputs


def _type_of(labels: Any) -> str | None:
    """Return the type that predictions must be given back in, unless it is that of `_labels`."""
    labels = np.asarray(labels)
    dtype = np.array(labels.tolist()).dtype if labels.dtype == object else labels.dtype
    return {"f": dtype.name, "b": "bool", "S": "bytes"}.get(dtype.kind)


def _labels(name: str, value: Any) -> np.ndarray:
    """Strings, whole numbers as integers, or other numbers as they are."""
    name, labels = f"the labels of {name}", np.asarray(value)
    checks.unmasked(name, value)
    if labels.dtype.kind in "OT" and any(text := [isinstance(x, str) for x in labels.flat]):
        if not all(text):
            odd = text.index(False)
            raise ValueError(f"{name} must all be strings, got {labels.flat[odd]!r} at [{odd}]")
        labels = np.array(labels.tolist(), str)
    if labels.dtype.kind in "US":
        labels = np.char.decode(labels) if labels.dtype.kind == "S" else labels
    else:
        labels = np.asarray(checks.numeric(name, labels))
        checks.finite(name, labels)
        if labels.dtype.kind != "c":
            values = labels.astype(float)
            exact = np.iinfo(np.int64).max if labels.dtype.kind in "iu" else 2**53
            if (size := abs(values).max(initial=0)) < exact and (values == np.floor(values)).all():
                return labels.astype(np.int32 if size < 2**31 else np.int64)
            labels = labels.astype(np.result_type(labels, np.float32))
    return labels


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of the columns of a data frame, or of one row of it, if it has names."""
    names = tuple(table.index if hasattr(table, "to_frame") else getattr(table, "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def in_order(rows: Any, found: tuple[str, ...] | None, wanted: tuple[str, ...] | None) -> Any:
    """The columns that are `wanted`, where both they and those `found` have names."""
    if found is None or wanted is None or found == wanted:
        return rows
    if missing := [name for name in wanted if name not in found]:
        raise ValueError(
            f"the data must have the column {missing[0]!r}, as in training, and has "
            f"{checks.brief(list(found))}"
        )
    return rows[list(wanted)] if column_names(rows) else rows[:, [found.index(x) for x in wanted]]


def stratified(split: Split, fraction: float) -> tuple[Split, Split]:
    """The rest, and the last `fraction` of each class. It has no seed, so all runs share it."""
    _, classes, counts = np.unique(split.labels, return_inverse=True, return_counts=True)
    order, held = np.argsort(classes.ravel(), kind="stable"), np.zeros(len(split.labels), bool)
    after = np.repeat(np.cumsum(counts), counts) - 1 - np.arange(len(order))  # within its class
    held[order] = after < np.repeat(np.round(fraction * counts), counts)
    return _parted(split, held)


def evenly(split: Split, fraction: float) -> tuple[Split, Split]:
    """The rest, and a `fraction` spread evenly over the classes or the range of the targets."""
    count = len(split.labels)
    order = np.random.RandomState(0).permutation(count)  # NumPy keeps this stream fixed for good
    order = order[np.argsort(split.labels.reshape(count, -1)[order, 0], kind="stable")]
    held = np.zeros(count, bool)
    held[order] = np.diff(np.floor(fraction * np.arange(count + 1) + 0.5)) > 0
    return _parted(split, held)


def _parted(split: Split, held: np.ndarray) -> tuple[Split, Split]:
    rest, out = (Split(split.images[mask], split.labels[mask]) for mask in (~held, held))
    return rest, out
