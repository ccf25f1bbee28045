"""Real and complex numbers as programs and spreadsheets write them."""

import re

_EXPONENT = re.compile(r"\*\^|\*10\^|(?<=[\d.])[dDf](?=[-+]?\d)")  # Mathematica, Fortran, Julia
_PRECISION = re.compile(r"`+[\d.]*")  # Mathematica
_REAL = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"(?P<real>[-+]?\s*{_REAL})"
    rf"|(?:(?P<first>[-+]?\s*{_REAL})\s*(?=[-+]))?(?P<sign>[-+]?)\s*(?P<again>[-+]?)"
    rf"(?P<imag>{_REAL})?\s*\*?\s*(?:im|i|j)",
    re.IGNORECASE | re.ASCII,
)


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
            f"the comma in {commas[0]!r} may mark decimals or thousands: write a decimal point"
        )
    return True
