"""Touchstone files, through scikit-rf: the S-matrix at one frequency."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from ..._support import checks
from ..._support.text.numbers import parse_number
from .ports import advice
from .request import Found, Request

_SUFFIX = re.compile(r"\.(?:[sgyzh](\d+)p|ts)", re.IGNORECASE)
_OPTION_LINE = re.compile(r"^\s*#\s*[kmg]?hz\s+[sgyzh]\s+(?:ri|ma|db)\s+r\s", re.I | re.MULTILINE)
_INFORMATION = re.compile(r"^\[begin information\].*?\[end information\]", re.DOTALL | re.MULTILINE)
_UNITS = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3, "Hz": 1.0}
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "g", "h"), ("ma", "db", "ri"))
_SAME_FREQUENCY = 1e-11  # relative, and so no finer than the twelve digits of a message


def is_touchstone(path: Path, text: str) -> bool:
    return bool(_SUFFIX.fullmatch(path.suffix) or _OPTION_LINE.search(text, 0, 2**16))


def from_touchstone(request: Request, text: str) -> Found:
    frequencies, matrices = _parse(request, text)
    ports = matrices.shape[-1]
    if request.inputs is None or request.outputs is None:
        near, far = np.arange(ports // 2 or 1), np.arange(ports)[-(ports // 2 or 1) :]
        raise ValueError(
            f"{request.path} holds the S-matrix of {ports} ports, of which {advice(near, far)}"
        )
    return Found(matrices[_position(request, frequencies)])


def _parse(request: Request, text: str) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies in hertz, and the S-matrix at each. `skrf.Network` would try to unpickle."""
    parser, path = request.reader("skrf.io.touchstone", "touchstone"), request.path
    lines, ports = _standard_lines(path, text)
    request.check_shape((ports, ports), 16)
    full = not any(re.match(r"\[matrix format\] (lower|upper)", line) for line in lines)
    entries = ports**2 if full else ports * (ports + 1) // 2
    stream = io.StringIO("\n".join(_with_frequencies_joined(lines, 1 + 2 * entries)))
    stream.name = f"network.s{ports}p"
    damaged = f"{path} is damaged, or is not a Touchstone file of {ports} ports"
    data = (line.split() for line in lines if not line.startswith(("#", "[")))
    numbers = sum(map(len, data))
    if numbers < ports * (ports + 1):
        raise ValueError(f"{damaged} (it has too few numbers)")
    try:
        with warnings.catch_warnings(action="ignore"):
            file = parser.Touchstone(stream)
    except (ValueError, LookupError, TypeError) as error:
        raise ValueError(f"{damaged} ({error})") from None
    if not len(file.f) or file.s_flat.shape[1] != entries:
        raise ValueError(f"{damaged} (it has too few numbers)")
    if file.frequency_nb not in (None, len(file.f)):
        raise ValueError(f"{damaged} (it has {len(file.f)} frequencies of {file.frequency_nb})")
    return file.f, file.s


def _with_frequencies_joined(lines: list[str], record: int) -> list[str]:
    """scikit-rf misreads a frequency that is alone on its line. It has `record` numbers in all."""
    joined: list[str] = []
    count = None  # of the numbers so far, within the network's data
    for line in lines:
        if line.startswith("["):
            count = 0 if line.startswith(("[version]", "[network data]")) else None
        elif count is not None and not line.startswith("#"):
            if count % record == 1:
                line, count = f"{joined[-1]} {line}", count - len(joined.pop().split())
            count += len(line.split())
        joined.append(line)
    return joined


def _standard_lines(path: Path, text: str) -> tuple[list[str], int]:
    """The file without comments and in the forms that scikit-rf reads rightly, and its ports."""
    lines = [" ".join(line.partition("!")[0].lower().split()) for line in text.split("\n")]
    lines = _INFORMATION.sub("", "\n".join(lines)).split("\n")
    lines = [re.sub(r"\] ?", "] ", line) if "]" in line else line for line in lines if line]
    keywords = {
        line.partition("]")[0][1:]: line.partition("] ")[2] for line in lines if "]" in line
    }
    if "mixed-mode order" in keywords:
        raise ValueError(f"{path} has mixed-mode parameters: export single-ended ones")
    suffix = _SUFFIX.fullmatch(path.suffix)
    ports = keywords.get("number of ports") or (suffix and suffix[1]) or ""
    if not re.fullmatch(r"0*[1-9]\d{0,8}", ports):
        raise ValueError(f"{path} does not say how many ports it has: end its name as in .s4p")

    at = next((i for i, line in enumerate(lines) if line.startswith("#")), None)
    if at is None:
        raise ValueError(f"{path} has no option line: add one such as '# GHz S RI R 50'")
    lines[at] = _option_line(path, lines[at])
    if "version" not in keywords:
        # In version 1 a falling frequency begins the noise data, which has five numbers to a line.
        # A sweep of the wavelength falls throughout, and version 2 allows that.
        return ["[version] 2.0"] * (len(lines[-1].split()) != 5) + lines, int(ports)
    if keywords.get("matrix format", "full") != "full":  # a triangle must not be transposed
        lines = [line for line in lines if not line.startswith("[two-port")]
        lines.insert(1, "[two-port data order] 12_21")
    elif int(ports) == 2 and keywords.get("two-port data order") not in ("12_21", "21_12"):
        raise ValueError(
            f"{path} does not say whether S12 or S21 comes first: add the line "
            "'[Two-Port Data Order] 21_12', or 12_21"
        )
    return lines, int(ports)


def _option_line(path: Path, line: str) -> str:
    """Options may stand in any order, or be left to their defaults. No resistance matters here."""
    words = re.sub(r"\br( [-+.\d(]\S*)+", "", line[1:]).split()
    chosen = [next((word for word in words if word in kind), kind[0]) for kind in _OPTIONS]
    if unknown := [word for word in words if word not in chosen]:
        raise ValueError(
            f"{path} has {unknown[0]!r} in its option line: write one such as '# GHz S RI R 50', "
            "in Hz, kHz, MHz or GHz"
        )
    if chosen[1] != "s":
        raise ValueError(f"{path} has {chosen[1].upper()}-parameters: export S-parameters")
    return f"# {' '.join(chosen)} r 50"


def _position(request: Request, frequencies: np.ndarray) -> int:
    path, option = request.path, "frequency (--frequency)"
    if request.frequency is None:
        if len(frequencies) == 1:
            return 0
        raise ValueError(
            f"{path} has {len(frequencies)} frequencies, from {_show(frequencies.min())} to "
            f"{_show(frequencies.max())}: pass one as {option}"
        )
    wanted = _hertz(request)
    distance = np.abs(frequencies - wanted)
    matches = np.flatnonzero(distance <= _SAME_FREQUENCY * wanted)
    if len(matches) > 1:
        raise ValueError(f"{path} has {_show(wanted)} {len(matches)} times: keep one of them")
    if len(matches) == 0:
        nearest = " or ".join(map(_show, np.sort(frequencies[np.argsort(distance)[:2]])))
        raise ValueError(
            f"{path} has no data at {_show(wanted)}, and nothing is interpolated: the nearest "
            f"that {option} can be is {nearest}"
        )
    return int(matches[0])


def _hertz(request: Request) -> float:
    number, scale = str(request.frequency).strip().lower(), 1.0
    if unit := next((unit for unit in _UNITS if number.endswith(unit.lower())), None):
        number, scale = number[: -len(unit)], _UNITS[unit]
    value = parse_number(number.strip())
    if not isinstance(value, float) or not 0 <= value * scale < np.inf:
        raise ValueError(
            f"frequency (--frequency) for {request.path} must be in hertz, or have a unit as in "
            f"'193.4 THz', got {checks.brief(request.frequency)}"
        )
    return value * scale


def _show(hertz: float) -> str:
    unit = next((unit for unit, scale in _UNITS.items() if hertz >= scale), "Hz")
    return f"{hertz / _UNITS[unit]:.12g} {unit}"
