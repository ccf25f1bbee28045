"""What people keep beside a table of numbers: remarks, totals, and the numbers of its ports."""

import re
import warnings
from pathlib import Path

import numpy as np

from ..text import Row
from .labels import all_words

_SUMMARY = re.compile(r"(?P<total>(grand )?totals?)|sum|(?P<mean>mean|average)", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")


def without_remarks(rows: list[Row], names: list[str]) -> tuple[list[Row], list[str]]:
    """The rows and the header, less any named columns on the right that hold only words."""
    while names and len(rows) > 1 and len(rows[0].cells) > 1:
        if not all_words([row.cells[-1] for row in rows if row.cells[-1]]):
            break
        rows, names = [row._replace(cells=row.cells[:-1]) for row in rows], names[:-1]
    return rows, names


def without_total(matrix: np.ndarray, label: str, place: str) -> np.ndarray:
    """The matrix, less a last row that is called a sum or a mean and is one.

    The label alone is not enough, since a hybrid has a port that is called the sum.
    """
    summary = _SUMMARY.fullmatch(label.rstrip(": "))
    if summary is None or len(matrix) < 3:
        return matrix
    above = matrix[:-1] / (len(matrix) - 1 if summary["mean"] else 1)
    if np.allclose(matrix[-1], above.sum(axis=0), rtol=0, atol=0.01 * abs(above).max()):
        return matrix[:-1]
    if summary["total"]:
        raise ValueError(
            f"{place} is called {label!r}, but is not the sum of the others: delete it, or rename "
            "it if it is part of the matrix"
        )
    return matrix


def warn_of_order(path: Path, labels: list[str], what: str) -> None:
    """Labels never reorder anything, which may surprise if they are `in 2`, `in 0`, `in 1`."""
    numbered = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    if len(numbered) < len(labels) or len({(match[1], match[3]) for match in numbered}) != 1:
        return
    numbers = [int(match[2]) for match in numbered]
    if numbers != sorted(numbers):
        warnings.warn(
            f"{path}: the {what} are labelled out of order ({', '.join(labels[:4])}), and are "
            "taken as they stand: sort them if the labels are meant",
            stacklevel=1,
        )
