"""Real and complex numbers as programs and spreadsheets write them."""

import re
from collections.abc import Iterable

from ..notices import warn

_EXPONENT = re.compile(r"\*\^|\*10\^|(?<=[\d.])[dDf](?=[-+]?\d)")  # Mathematica, Fortran, Julia
_PRECISION = re.compile(r"`+[\d.]*")  # Mathematica
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"(?P<real>[-+]?\s*{_REAL})"
    rf"|(?:(?P<first>[-+]?\s*{_REAL})\s*(?=[-+]))?(?P<sign>[-+]?)\s*(?P<again>[-+]?)"
    rf"(?P<imag>{_REAL})?\s*\*?\s*(?:im|i|j)",
    re.IGNORECASE | re.ASCII,
)
_GROUPED = {
    separator: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:[{mark}]\d*)?")
    for separator, mark in {",": ".", ".": ",", " ": ".,", "'": ".,", "\u2019": ".,"}.items()
}


def parse_number(cell: str) -> float | complex | None:
    """The value, or `None` if the cell is not a number."""
    if cell.isascii() and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    bracketed = cell.startswith("(") and cell.endswith(")")
    text = _EXPONENT.sub("e", _PRECISION.sub("", cell[1:-1] if bracketed else cell))
    match = _NUMBER.fullmatch(text.strip()) if len(text) < 400 else None
    if match is None:
        return None
    if match["real"]:  # accountants write a negative number in brackets, so that is left unread
        return None if bracketed else float("".join(match["real"].split()))
    sign = -1 if (match["sign"] == "-") != (match["again"] == "-") else 1
    return complex(
        float("".join((match["first"] or "0").split())), sign * float(match["imag"] or 1)
    )


def could_be_number(cell: str) -> bool:
    """With either decimal mark, and any separator of thousands."""
    plain = parse_number(cell.replace(",", ".")) is not None
    return plain or any(grouped.fullmatch(cell) for grouped in _GROUPED.values())


def ungrouped(cells: Iterable[str], delimiter: str) -> dict[str, str]:
    """Those cells of a table that have separators of thousands, and what each is without them.

    `1,234` or `1.234` is taken so only if the table shows the other sign to be its decimal mark.
    """
    marked = {cell for cell in cells if not cell.isdecimal()}

    def is_decimal(mark: str, other: str) -> bool:
        return any(
            (mark in cell and not _GROUPED[mark].fullmatch(cell) and could_be_number(cell))
            or (cell.count(other) > 1 and _GROUPED[other].fullmatch(cell))
            for cell in marked
        )

    point, comma = is_decimal(".", ","), is_decimal(",", ".")
    doubtful = (cell for mark in ".," for cell in marked if _GROUPED[mark].fullmatch(cell))
    if delimiter == ";" and not (point or comma) and (cell := min(doubtful, default=None)):
        warn(f"{cell!r} is read as having a decimal mark: if that marks thousands, remove it")
    separators = " '\u2019" + "," * (point and not comma) + "." * (comma and not point)
    return {
        cell: cell.replace(separator, "")
        for separator in separators
        for cell in marked
        if separator in cell and _GROUPED[separator].fullmatch(cell)
    }


def uses_decimal_comma(cells: list[str], delimiter: str) -> bool:
    """Whether commas inside cells are decimal marks. A mark that could be either is refused."""
    commas = [cell for cell in cells if "," in cell]
    if not commas:
        return False
    if point := next((cell for cell in cells if "." in cell), None):
        raise ValueError(
            f"{commas[0]!r} has a comma and {point!r} has a point: use one decimal mark, no "
            "thousands separators, and one delimiter"
        )
    if delimiter != ";" and all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for cell in commas):
        raise ValueError(
            f"the comma in {commas[0]!r} may mark decimals or thousands: write a point for the "
            "one, or nothing for the other"
        )
    return True
