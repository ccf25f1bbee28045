"""Real and imaginary parts that are kept apart within one array."""

from collections.abc import Iterable

import numpy as np

from ..._model.targets import distance_to_unitary

_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("real", "imaginary"))
_NEARLY_UNITARY = 0.01  # which entries rounded to two decimals still are
INTERLEAVED = "interleaved=True (--interleaved)"


def part_names(names: Iterable[str]) -> tuple[str, str] | None:
    """Those of a record's fields that are its real and its imaginary part."""
    given = {name.lower(): name for name in names}
    pairs = ((given[re], given[im]) for re, im in _NAMES if re in given and im in given)
    return next(pairs, None)


def joined(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # what is not finite is refused later, by its place
        return real + 1j * imag


def paired(array: np.ndarray) -> np.ndarray:
    """Each two columns as one of complex numbers."""
    return joined(array[..., ::2], array[..., 1::2])


def layout_advice(matrix: np.ndarray) -> str | None:
    """What to do about a real matrix that looks like the two parts of a unitary."""
    n = min(matrix.shape)
    if n < 2 or max(matrix.shape) != 2 * n or matrix.imag.any():
        return None
    if not abs(np.linalg.norm(matrix.real / n**0.5) - 1) <= _NEARLY_UNITARY:  # spares an SVD
        return None
    wide = matrix.real if len(matrix) == n else matrix.real.T
    alternate, halves = (
        distance_to_unitary(candidate) <= _NEARLY_UNITARY
        for candidate in (paired(wide), joined(wide[:, :n], wide[:, n:]))
    )
    lines, sides = ("columns", "left and right") if len(matrix) == n else ("rows", "top and bottom")
    split = "save the parts apart, and pass the second as imag (--imag)"
    advice = []
    if alternate:
        remedy = f"pass {INTERLEAVED}" if lines == "columns" else split
        advice += [f"its {lines} make a unitary as real and imaginary parts in turn: {remedy}"]
    if halves:
        advice += [f"its {sides} halves make a unitary as real and imaginary parts: {split}"]
    return ". Or else ".join(advice) or None
