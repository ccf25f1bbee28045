"""Labelled images in memory."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxmesh._support import checks
from jaxmesh._support.public import public


@public("onn")
class Split(NamedTuple):
    """Images of shape `(b, height, width)`, and their integer labels of shape `(b,)`."""

    images: np.ndarray
    labels: np.ndarray

    def __repr__(self) -> str:
        return (
            f"Split({len(self.labels):,} images of {' x '.join(map(str, self.images.shape[1:]))})"
        )


@public("onn")
@dataclasses.dataclass(frozen=True, eq=False)
class Data:
    """A data set. Either split may be given as a pair of arrays, or be absent.

    Attributes:
        train: What `train` learns from.
        test: What `accuracy` and `evaluate` measure on.
        source: `"mnist"`, `"sample"`, the path of a file or folder, or `"arrays"`.
    """

    train: Split | None = None
    test: Split | None = None
    source: str = "arrays"

    def __post_init__(self) -> None:
        for name in ("train", "test"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_split(f"the {name} split", getattr(self, name)))
        if self.train and self.test and self.train.images.shape[1:] != self.test.images.shape[1:]:
            raise ValueError(
                f"the splits must have images of one size, got {self.train} and {self.test}"
            )

    def need(self, name: str) -> Split:
        split = getattr(self, name)
        if split is None:
            raise ValueError(f"the data from {self.source} has no {name} split")
        return split


def as_split(name: str, pair: Any) -> Split:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{name} must be a pair (images, labels), got {type(pair).__name__}")
    images = np.asarray(checks.numeric(f"the images of {name}", pair[0], real=True))
    labels = np.asarray(checks.numeric(f"the labels of {name}", pair[1], real=True))
    if images.ndim == 4 and images.shape[-1] == 1:
        images = images[..., 0]
    if images.ndim != 3 or images.size == 0:
        raise ValueError(f"{name} must have images of shape (b, height, width), got {images.shape}")
    if labels.shape != (len(images),):
        raise ValueError(f"{name} has {len(images)} images, but labels of shape {labels.shape}")
    if not np.all((labels >= 0) & (labels < 2**31) & (labels == np.floor(labels))):
        raise ValueError(f"the labels of {name} must be whole numbers from 0 up")
    if images.dtype != np.uint8:
        checks.finite(f"the images of {name}", images)
        images = images.astype(np.float32, copy=False)
    return Split(images, labels.astype(np.int32, copy=False))


def stratified(split: Split, fraction: float) -> tuple[Split, Split]:
    """The rest, and the last `fraction` of each class. It has no seed, so all runs share it."""
    held = np.zeros(len(split.labels), bool)
    for label in np.unique(split.labels):
        members = np.flatnonzero(split.labels == label)
        held[members[len(members) - round(fraction * len(members)) :]] = True
    rest, out = (Split(split.images[mask], split.labels[mask]) for mask in (~held, held))
    return rest, out
