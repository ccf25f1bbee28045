"""A matrix as source code or a REPL has it: `[1 2; 3 4]`, `{{1, 2}, {3, 4}}` or `print(u)`."""

import re
from pathlib import Path

import numpy as np

from ..._support.text.numbers import parse_number
from ..text import Row, split_rows

# What may stand before the first bracket: IPython's prompt, an assignment, and a type or a call.
_OPENING = re.compile(
    r"^[ \t]*(?:Out\[\d+\]:[ \t]*)?(?:\w+[ \t]*[=:][ \t]*)?(?:(?P<call>[\w.]+)(?:\(\s*|[ \t]*))?"
    r"(?=[\[{][\s\[{(]*(?:[-+.\d]|Complex|I\b))(?!\[\d+\]:)",
    re.MULTILINE,
)
_TABLE_ROW = re.compile(r"^[ \t]*[-+.\d]|[,;\t|]\S*\d|\d +[-+.\d]", re.MULTILINE)  # not a title
_BODY = re.compile(r"[\[{](.*)[\]}](?:,\s*\w+=(?:[\w.'<>:]+|\([\d, ]*\)))*\s*\)?;?\s*", re.DOTALL)
_NESTED_ROW = re.compile(r"\s*[\[{](?P<row>[^\[\]{}]*)[\]}][\s,;]*")
_FLAT_ROW = re.compile(r"(?P<row>[^\[\]{};\n]*)[;\n]?")
_WHOLE = re.compile(r"(?P<row>[^\[\]{}]+)")
# NumPy lines up its columns with spaces between the real and the imaginary part.
_PADDING = re.compile(r"(?<=[\d.])\s+(?=[-+][\d.]+(?:e[-+]\d+)?j)")
_ELISION = re.compile(r"\.\.\.|[\u2026\u22ee\u22f1]")


def literal_rows(path: Path, text: str) -> tuple[list[Row], str] | None:
    """The rows and their delimiter, or `None` if the text is not such a matrix."""
    opening = _OPENING.search(text) if "[" in text or "{" in text else None
    if opening is None or _TABLE_ROW.search(text, 0, opening.start()):
        return None
    line = text.count("\n", 0, opening.end()) + 1
    source = re.sub(r"Complex\[([^,\]]*),\s*([^\]]*)\]", r"\1+\2I", text[opening.end() :])
    match = _BODY.fullmatch(source)
    first, _, rest = source.partition("\n")
    if match is None and first.count("[") == first.count("]") > 0 and "]" not in rest[-20:]:
        return None  # a header such as u[0], u[1]

    body = match[1] if match else ""
    if elided := _ELISION.search(body):
        line += body.count("\n", 0, elided.start())
        raise ValueError(
            f"{path}, line {line}: {elided[0]!r} stands for entries that were left out: save the "
            "array with np.save, or print it after np.set_printoptions(threshold=sys.maxsize)"
        )
    pattern = _row_pattern(body, opening["call"] or "")
    if match is None or pattern.sub("", body):
        raise ValueError(f"{path}, line {line}: the brackets must enclose one matrix, and no more")

    rows, position = [], 0
    for found in pattern.finditer(body):
        line += body.count("\n", position, found.start("row"))
        position = found.start("row")
        row = found["row"] if pattern is _FLAT_ROW else _PADDING.sub("", found["row"])
        rows += [(line, " ".join(row.split()))] * bool(row.strip())
    delimiter = "," if any("," in row for _, row in rows) else " "
    return split_rows(path, rows, delimiter), delimiter


def _row_pattern(body: str, call: str) -> re.Pattern[str]:
    """Within one pair of brackets a new line begins a row for MATLAB, but not for NumPy."""
    if re.match(r"\s*[\[{]", body):
        return _NESTED_ROW
    python = call.lower().endswith(("array", "tensor")) and ";" not in body
    return _WHOLE if python or _is_printed_vector(body) else _FLAT_ROW


def _is_printed_vector(body: str) -> bool:
    """Whether NumPy would print these numbers just so, to the last space."""
    cells = _PADDING.sub("", body).split()
    values = [parse_number(cell) for cell in cells[:1000]]
    if None in values or not values:
        return False
    vector = np.array(values)
    if all(cell.lstrip("-").isdigit() and len(cell) < 16 for cell in cells):
        vector = vector.astype(int)
    printed = np.array2string(vector, max_line_width=75, precision=8, threshold=1000)
    return printed == f"[{body}]"
