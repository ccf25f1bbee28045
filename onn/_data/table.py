"""A table with a column of labels, as features and labels."""

import collections
import re
from collections.abc import Iterable

import numpy as np

from jaxmesh._support import checks
from jaxmesh._support.notices import warn
from jaxmesh._support.text.decoding import plain
from jaxmesh._support.text.numbers import parse_number, ungrouped, uses_decimal_comma

from .dataset import Data, as_split, evenly
from .sheet import FRAME, MISSING, Sheet, is_number

HELD_OUT = 0.2

_LABEL_NAMES = ("label", "labels", "class", "target", "y")
_INDEX_NAME = re.compile(r"|unnamed: 0|id|index", re.IGNORECASE)
_TRUTH = {"true": "1", "false": "0"}

Column = str | int


def from_sheet(
    sheet: Sheet,
    label: Column | None = None,
    ignore: Column | Iterable[Column] = (),
    held_out: float | None = None,
    features: Iterable[str] | None = None,
) -> Data:
    """`features` names the columns to take, in place of all but the label and those to `ignore`."""
    held_out = HELD_OUT if held_out is None else held_out
    checks.scalar("held_out", held_out)
    if held_out > 1:
        raise ValueError(f"held_out must be a fraction from 0 to 1, got {held_out}")
    unwanted = [ignore] if isinstance(ignore, Column) else ignore
    ignored = {_find(sheet, "ignore", name) for name in unwanted}
    free = [i for i in range(len(sheet.names)) if i not in ignored]
    target = _guess_label(sheet, free) if label is None else _find(sheet, "label", label)
    if features is None:
        chosen = [i for i in free if i != target and not _is_index(sheet, i)]
    else:
        chosen = [_find(sheet, "each feature of the model", name) for name in features]
    names = [sheet.names[i] for i in chosen]
    if not names:
        raise ValueError(f"{sheet.source} has no column of features beside its labels")
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"{sheet.source} has several columns named {twice[0]!r}: rename them")

    sheet = _ungrouped(sheet, chosen if target in sheet.words else [*chosen, target])
    comma = _has_decimal_comma(sheet, [*chosen, target])
    inputs = np.column_stack([_numbers(sheet, i, comma) for i in chosen])
    whole = as_split(sheet.source, (inputs, _labels(sheet, target, comma)))
    train, test = (part if len(part.labels) else None for part in evenly(whole, held_out))
    pointed = whole.labels.dtype.kind == "i" and re.search("[.,]", "".join(sheet.columns[target]))
    origin = sheet.source, tuple(names), sheet.names[target], float(held_out)
    truth = all(cell.lower() in _TRUTH for cell in sheet.columns[target])
    return Data(train, test, *origin, "bool" if truth else "float64" if pointed else None)


def _find(sheet: Sheet, role: str, name: Column) -> int:
    """A column by its name, in any case if that is unique, or else by its index."""
    for fold in (str, lambda text: plain(str(text)).strip().casefold()):
        found = [i for i, each in enumerate(sheet.names) if fold(each) == fold(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"{sheet.source} has several columns named {name!r}: rename them")
    count = len(sheet.names)
    by_index = role in ("label", "ignore") and re.fullmatch(r"-?\d+", str(name))
    if by_index and -count <= int(name) < count:
        return int(name) % count
    raise ValueError(f"{role} must be a column of {sheet.source}, got {name!r}: {_listing(sheet)}")


def _listing(sheet: Sheet) -> str:
    names = list(map(repr, sheet.names))
    return "it has " + ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-4:]])


def _is_text(column: list[str]) -> bool:
    """Whether most of a column is neither numbers, truth values nor gaps."""
    cells = [cell for cell in column[:200] if cell.casefold() not in MISSING]
    return 2 * sum(not is_number(_TRUTH.get(x.casefold(), x)) for x in cells) > len(cells)


def _guess_label(sheet: Sheet, free: list[int]) -> int:
    named = [i for i in free if sheet.names[i].casefold() in _LABEL_NAMES]
    text = [
        i for i in free if _is_text(sheet.columns[i]) and not _INDEX_NAME.fullmatch(sheet.names[i])
    ]
    if text or "x" in map(str.casefold, sheet.names):  # then y may well be a coordinate
        named = [i for i in named if sheet.names[i].casefold() != "y"]
    for candidates in (named, text):
        if len(candidates) == 1:
            return candidates[0]
    raise ValueError(
        f"say which column of {sheet.source} holds the labels, with label= or --label: "
        f"{_listing(sheet)}"
    )


def _is_index(sheet: Sheet, index: int) -> bool:
    """Whether a column only numbers the rows. In a sorted table it would give the labels away."""
    name, column = sheet.names[index], sheet.columns[index]
    if len(set(column)) < len(column):
        return False
    if _INDEX_NAME.fullmatch(name) and (name or index == 0):
        if name:
            warn(
                f"the column {name!r} of {sheet.source} only tells its rows apart, and is left out"
            )
        return True
    counted = len(column) > 9 and all(cell.isdecimal() for cell in column)
    if counted and (np.diff(np.array(column, float)) == 1).all():
        warn(
            f"the column {name!r} of {sheet.source} counts its rows, and may give the labels "
            "away: unless it is a feature, leave it out with ignore= or --ignore"
        )
    return False


def _ungrouped(sheet: Sheet, indices: list[int]) -> Sheet:
    """Without the separators of thousands in these columns."""
    distinct = {cell for i in indices for cell in sheet.columns[i]}
    cells = {cell: plain(cell).strip() for cell in distinct}
    found = ungrouped(cells.values(), sheet.delimiter)
    if sheet.source == FRAME:  # the point in one of its floats is no separator
        indices = [i for i in indices if i in sheet.words]
    columns = [
        [found.get(cells[cell], cell) for cell in column] if found and i in indices else column
        for i, column in enumerate(sheet.columns)
    ]
    return sheet._replace(columns=columns)


def _has_decimal_comma(sheet: Sheet, indices: list[int]) -> bool:
    marked = [cell for i in indices for cell in sheet.columns[i] if "," in cell or "." in cell]
    if "," not in "".join(marked):
        return False
    try:
        return uses_decimal_comma(list(filter(is_number, marked)), sheet.delimiter)
    except ValueError as error:
        raise ValueError(f"{sheet.source}: {error}") from None


def _numbers(sheet: Sheet, index: int, comma: bool) -> np.ndarray:
    name, values = sheet.names[index], []
    for place, cell in zip(sheet.places, sheet.columns[index], strict=True):
        text = cell if cell.isascii() else plain(cell).strip()
        text = _TRUTH.get(text.lower(), text)
        value = parse_number(text.replace(",", ".") if comma else text)
        if value is None or value - value != 0 or text in ("i", "j", "I", "J"):
            if text.casefold() in MISSING:
                fault = "has no value: fill it in, or drop the row"
            elif _is_text(sheet.columns[index]):
                fault = (
                    f"holds text, {cell!r}: code it as numbers, or name it in ignore= or --ignore"
                )
            else:
                fault = f"must be a finite number, got {cell!r}"
            raise ValueError(f"{sheet.source}, {place}: the column {name!r} {fault}")
        values.append(value)
    return np.array(values)


def _labels(sheet: Sheet, index: int, comma: bool) -> np.ndarray:
    column = sheet.columns[index]
    counts = collections.Counter(column)
    if "" in counts:
        raise ValueError(f"{sheet.source}, {sheet.places[column.index('')]}: the label is missing")
    words = {cell: count for cell, count in counts.items() if not is_number(cell)}
    if all(cell.lower() in _TRUTH for cell in counts):
        return _numbers(sheet, index, comma)
    # A few gaps or slips do not make a column of numbers one of names, but a class like "5+" does.
    slips = all(cell.casefold() in MISSING or count == 1 for cell, count in words.items())
    numeric = 2 * sum(words.values()) < len(column) and (slips or len(counts) - len(words) > 20)
    if numeric and index not in sheet.words:
        return _numbers(sheet, index, comma)
    if gaps := [cell for cell in counts if cell.casefold() in MISSING - {"-"}]:
        warn(f"{sheet.source} has the label {gaps[0]!r}, which is taken for a class of its own")
    spellings: dict[str, str] = {}
    first = dict(zip(reversed(column), reversed(sheet.places), strict=True))
    for cell, count in counts.items():
        place = f"{sheet.source}, {first[cell]}"
        other = spellings.setdefault(" ".join(cell.casefold().split()), cell)
        if other != cell and len(cell) > 1:
            warn(f"{place}: the labels {other!r} and {cell!r} are taken for two classes")
        elif count == 1 and len(counts) < len(column) / 4:
            warn(f"{place}: no other row has the label {cell!r}, so it may be a slip, or a total")
    return np.array(column)
