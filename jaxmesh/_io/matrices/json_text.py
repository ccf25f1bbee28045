"""JSON: nested lists of numbers, on their own or under names within objects."""

import collections
import functools
import json
import re
from typing import Any

import numpy as np

from ..._support.checks import brief
from ..._support.text.decoding import plain
from ..._support.text.numbers import parse_number
from .choosing import Entry, Nodes, search
from .parts import INTERLEAVED, joined, part_names
from .request import Found, Request

_MAX_AXES = 5
_COMMENT = re.compile(r"^[ \t]*(?://|#|```).*", re.MULTILINE)
_ONLY_JSON = re.compile(r'[\s\[{]*\{\s*["\']|[\s\[]*\[\s*"')  # as opposed to source code


def parse_json(request: Request, text: str) -> list | dict | None:
    """The document, or `None` if the text is not meant as JSON."""
    text = _COMMENT.sub("", text)
    if not re.match(r"\s*[\[{]", text):
        return None
    if text.count("[") == 1 and "{" not in text and request.path.suffix.lower() != ".json":
        return None  # in source code, the lines within one pair of brackets may be rows

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(members := dict(pairs)) < len(pairs):
            [(key, _)] = collections.Counter(key for key, _ in pairs).most_common(1)
            raise ValueError(f"{request.path} has the key {key!r} twice in one object: keep one")
        return members

    try:
        return json.loads(text, parse_int=float, object_pairs_hook=unique)
    except RecursionError:
        raise ValueError(f"{request.path} is nested too deeply to be a matrix") from None
    except json.JSONDecodeError as error:
        if not _ONLY_JSON.match(text):
            return None
        raise ValueError(
            f"{request.path}, line {error.lineno}, column {error.colno}: this is not JSON "
            f"({error.msg}): save one document, in UTF-8, with double quotes and no spare commas"
        ) from None


def has_names(document: list | dict) -> bool:
    return isinstance(document, dict) or _is_collection(document)


def from_json(request: Request, document: list | dict) -> Found:
    root = _visit(request, "", document)
    if not isinstance(root, Entry):
        return search(request, root, functools.partial(_visit, request)).take()
    return root.take()


def _visit(request: Request, name: str, node: Any) -> Entry | Nodes:
    if isinstance(node, dict):
        inside = [(f"{name}.{key}" if name else key, value) for key, value in node.items()]
        parts = _parts(node)
        within = request.name not in (None, name) and (not name or request.name in dict(inside))
        if within or not parts or not isinstance(parts[0], list):
            return inside
        shape = _shape(parts[0])
    elif not isinstance(node, list):
        return ()
    elif _is_collection(node):
        return ((f"{name}[{i}]", item) for i, item in enumerate(node))
    elif len(shape := _shape(node)) == 1 and all(_number(item) is None for item in node):
        return ()  # labels
    return Entry(name, shape, lambda: _array(request, name, node, shape))


def _parts(node: Any) -> tuple[Any, Any] | None:
    """The real and the imaginary part, if that is all that an object has but for remarks."""
    if not isinstance(node, dict):
        return None
    if isinstance(pair := node.get("__complex__"), list) and len(pair) == 2:
        return pair[0], pair[1]
    if (names := part_names(node)) is None:
        return None
    rest = (value for key, value in node.items() if key not in names)
    if any(isinstance(value, dict) or len(_shape(value)) > 1 for value in rest):
        return None
    return node[names[0]], node[names[1]]


def _is_collection(items: list) -> bool:
    """Whether a list holds objects, or matrices of several shapes, and so is not one array."""
    if all(isinstance(item, dict) and _number(item) is None for item in items):
        return True
    shapes = set(map(_shape, items))
    return len(shapes) > 1 and all(len(shape) > 1 for shape in shapes)


def _shape(node: Any) -> tuple[int, ...]:
    """The shape, if the rest is like the first entry."""
    shape: list[int] = []
    while isinstance(node, list) and len(shape) < _MAX_AXES:
        shape.append(len(node))
        node = node[0] if node else None
    return tuple(shape)


def _number(node: Any) -> float | complex | None:
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return parse_number(plain(node).strip())
    if parts := _parts(node):
        real, imag = (None if isinstance(part, dict) else _number(part) for part in parts)
        if isinstance(real, float) and isinstance(imag, float):
            return complex(real, imag)
    return None


def _array(request: Request, name: str, node: Any, shape: tuple[int, ...]) -> np.ndarray:
    request.check_shape(shape, 8)
    if parts := _parts(node):
        real, imag = (
            np.array(_values(request, f"{name} ({which} part)".lstrip(), part, shape))
            for which, part in zip(("real", "imaginary"), parts, strict=True)
        )
        if real.imag.any() or imag.imag.any():
            raise ValueError(f"{request.path}: a real or imaginary part must hold real numbers")
        return joined(real.real, imag.real)
    if len(shape) == 2:
        top, left = int(bool(request.header)), int(bool(request.index_column))
        shape = shape[0] - top, shape[1] - left
        node = [row[left:] if isinstance(row, list) else row for row in node[top:]]
    array = np.array(_values(request, name, node, shape))
    chosen = request.interleaved or request.index is not None
    if len(shape) == 3 and shape[::2] == (1, 2) and array.dtype == float and not chosen:
        raise ValueError(
            f"{request.path} may hold a stack of one matrix, or a row of [real, imaginary] pairs: "
            f"pass 0 as {request.option('index')}, or {INTERLEAVED}"
        )
    return array


def _values(request: Request, place: str, node: Any, shape: tuple[int, ...]) -> Any:
    """Nested lists of numbers, checked against `shape`."""
    if not shape:
        if (value := _number(node)) is None:
            raise ValueError(
                f"{request.path}: {place} is {json.dumps(node)[:40]}, which is not a number: write "
                'one such as 0.5, "0.5-0.1j" or {"real": 0.5, "imag": -0.1}'
            )
        return value
    if not isinstance(node, list) or len(node) != shape[0]:
        found = f"has length {len(node)}" if isinstance(node, list) else f"is {brief(node)}"
        raise ValueError(
            f"{request.path}: {place} {found}, where a list of {shape[0]} is needed: give every "
            "row one length, and write every number in one way"
        )
    if len(shape) == 1 and all(type(item) is float for item in node):
        return node
    return [_values(request, f"{place}[{i}]", item, shape[1:]) for i, item in enumerate(node)]
