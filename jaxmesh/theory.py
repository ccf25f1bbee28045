"""The closed-form laws of Hamerly, Bandyopadhyay and Englund (2022).

Errors are RMS values of `matrix_error` over Haar-random targets, for large `n` and to leading
order, so they overshoot once they near 1. Arguments are named after the fields of `ErrorModel`,
with angles in radians, and they broadcast as NumPy arrays. `cell` is as for `clements`.
"""

import numpy as np
from numpy.typing import ArrayLike

from ._model.cells import PLAIN, Cell, cell_named
from ._support import checks
from ._support.public import public

__all__ = [
    "corrected_error",
    "coverage",
    "dac_sigma",
    "exact_boundary",
    "loss_sigma",
    "nulling_transmission",
    "phase_threshold",
    "scattering_spread",
    "tracked_error",
    "uncorrected_error",
]


def __dir__() -> list[str]:
    return __all__


@public("jaxmesh.theory")
def uncorrected_error(
    n: ArrayLike,
    splitter: ArrayLike = 0,
    *,
    bias: ArrayLike = 0,
    phase: ArrayLike = 0,
    loss: ArrayLike = 0,
    dac_noise: ArrayLike = 0,
    cell: str = PLAIN,
) -> np.ndarray:
    """`sqrt(n (2 splitter^2 + 4 bias^2 + 2 phase^2 + loss^2 / 2 + dac_noise^2))`.

    For a DAC that rounds, pass `dac_noise=dac_sigma(bits)`. A cell with a third element has 3 in
    place of the two 2s. Its errors under `bias` add up in step, so there the result is NaN.

    >>> print(f"{jm.theory.uncorrected_error(64, 0.02):.3f}")
    0.226
    """
    variance = _offset_power(splitter, bias) + 2 * _size("phase", phase) ** 2
    variance = variance + _size("loss", loss) ** 2 / 2 + _dac_power(dac_noise, cell)
    if _design(cell).third is not None:
        more = _size("splitter", splitter) ** 2 + _size("phase", phase) ** 2
        variance = np.where(np.asarray(bias) == 0, variance + more, np.nan)
    return np.sqrt(_positive("n", n) * variance)


@public("jaxmesh.theory")
def corrected_error(
    n: ArrayLike,
    splitter: ArrayLike = 0,
    *,
    bias: ArrayLike = 0,
    loss: ArrayLike = 0,
    dac_noise: ArrayLike = 0,
    cell: str = PLAIN,
) -> np.ndarray:
    """The error after `nulling`, beyond `exact_boundary` and below `phase_threshold`.

    Alone, the sources give `sqrt(2/3) n splitter^2`, `sqrt(8/9) n bias^2`, `sqrt(n) loss` and
    `sqrt(n) dac_noise / 2`. The first two are both `n sqrt(<(alpha + beta)^4> / 18)`, which is how
    they combine. The rest add in quadrature.

    For large `n`, a `"3mzi"` has `sqrt(32) splitter^2` and `8 bias^2 / sqrt(3)` in place of the
    first two, whatever its size. An `"mzi+x"` has `4 bias^2 / sqrt(3)` in place of the second.
    Those take each cell's miss to stand alone, and `nulling` does up to 30% better. Neither cell
    has a law for loss or for the DAC, and the result is then NaN.

    >>> print(f"{jm.theory.corrected_error(64, 0.02):.4f}")
    0.0209
    """
    n = _positive("n", n)
    weights = {name: count / (3 * n) for name, count in _demand(n).items()}
    uncorrectable = _size("loss", loss) ** 2 + _dac_power(dac_noise, cell) / 4
    if cell_named(cell).third is not None:
        uncorrectable = np.where(uncorrectable, np.nan, 0)
    return np.sqrt(_over_discs(weights, 4, splitter, bias, cell) + n * uncorrectable)


@public("jaxmesh.theory")
def tracked_error(
    n: ArrayLike, splitter: ArrayLike = 0, *, bias: ArrayLike = 0, cell: str = PLAIN
) -> np.ndarray:
    """The error after `tracked`. With `s` for `splitter` and `b` for `bias`, each alone gives

        "mzi"      (2/3) n s^2                         4 n b^2 / 3^1.5
        "3mzi"     8 s^2 sqrt(2 (ln n - 1.366) / n)    16 b^2 sqrt((ln n - 1.366) / (3n))
        "mzi+x"    (2/3) n s^2                         4 b^2 sqrt(2 (ln n - 0.423) / (3n))

    The laws with a logarithm hold from about `n = 8` up.

    >>> [f"{jm.theory.tracked_error(64, 0.02, cell=cell):.4f}" for cell in ("mzi", "3mzi")]
    ['0.0171', '0.0009']

    Reference: Hamerly, Bandyopadhyay and Englund, "Asymptotically fault-tolerant programmable
    photonics" (2022).
    """
    n = _positive("n", n)
    weights = {
        "cross": n**2 / 27,
        "even": 16 / 3 * np.where(n < 4, np.nan, np.log(n) - 1.366) / n,
        "bar": 2 / 3 * np.maximum(np.log(n) - 0.423, 0) / n,
    }
    return np.sqrt(_over_discs(weights, 4, splitter, bias, cell))


@public("jaxmesh.theory")
def coverage(
    n: ArrayLike, splitter: ArrayLike = 0, *, bias: ArrayLike = 0, cell: str = PLAIN
) -> np.ndarray:
    """The fraction of unitaries that a chip realises exactly.

    It is `exp(-n^3 splitter^2 / 3)`, or `exp(-(2/3) n^3 bias^2)`, or their product. For a large
    `"3mzi"` mesh it is `exp(-16 n (splitter^2 + bias^2))`, and an `"mzi+x"` has `exp(-4 n bias^2)`
    as its second factor.
    """
    return np.exp(-_unreachable(n, splitter, bias, cell))


@public("jaxmesh.theory")
def exact_boundary(n: ArrayLike) -> np.ndarray:
    """The splitter error, in radians, below which correction is mostly exact: `n^3 sigma^2 = 3`."""
    return np.sqrt(3 / _positive("n", n) ** 3)


@public("jaxmesh.theory")
def phase_threshold(n: ArrayLike) -> np.ndarray:
    """The phase error, in radians, near which self-configuration fails: `3 / sqrt(n)`."""
    return 3 / np.sqrt(_positive("n", n))


@public("jaxmesh.theory")
def nulling_transmission(n: ArrayLike, phase: ArrayLike) -> np.ndarray:
    """The paper's estimate of the amplitude that crosses `n` parked MZIs: `exp(-n phase^2)`.

    An MZI passes `cos((psi1 - psi2) / 2)`, so the true amplitude is the fourth root of this.
    """
    return np.exp(-_positive("n", n) * _size("phase", phase) ** 2)


@public("jaxmesh.theory")
def dac_sigma(bits: ArrayLike) -> np.ndarray:
    """The RMS rounding error, in radians, of a DAC that spans a turn: `2 pi 2^-bits / sqrt(12)`."""
    return 2 * np.pi / np.sqrt(12) * 2.0 ** -_positive("bits", bits, finite=False)


@public("jaxmesh.theory")
def scattering_spread(
    length_um: ArrayLike, *, wavelength_um: ArrayLike = 1.55, cladding_index: ArrayLike = 1.45
) -> np.ndarray:
    """The standard deviation of a waveguide's sidewall-scattering loss, relative to its mean.

    It is `sqrt(log(4 x) / x) / pi`, with `x` the length in wavelengths of the cladding. Lengths are
    in micrometres.
    """
    x = _positive("cladding_index", cladding_index) * _positive("length_um", length_um)
    x = x / _positive("wavelength_um", wavelength_um)
    if np.any(x <= 1):
        raise ValueError(f"length_um must span more than a wavelength, got {np.min(x):.3g} of one")
    return np.sqrt(np.log(4 * x) / x) / np.pi


@public("jaxmesh.theory")
def loss_sigma(
    length_um: ArrayLike,
    db_per_cm: ArrayLike = 2.0,
    *,
    wavelength_um: ArrayLike = 1.55,
    cladding_index: ArrayLike = 1.45,
) -> np.ndarray:
    """`ErrorModel.loss` for phase shifters of this length, in micrometres, and this mean loss.

    >>> print(f"{jm.theory.loss_sigma(200):.1e}")
    5.5e-04
    """
    spread = scattering_spread(
        length_um, wavelength_um=wavelength_um, cladding_index=cladding_index
    )
    decibels = _size("db_per_cm", db_per_cm) * np.asarray(length_um) * 1e-4
    return spread * decibels * np.log(10) / 10


def _unreachable(n: ArrayLike, splitter: ArrayLike, bias: ArrayLike, cell: str) -> np.ndarray:
    """The mean number of cells that cannot reach the ratio that a Haar target asks of them."""
    return _over_discs(_demand(_positive("n", n)), 2, splitter, bias, cell)


def _demand(n: np.ndarray) -> dict[str, np.ndarray]:
    """The cells that a Haar target asks for a ratio within `r` of each state, divided by `r^2`.

    It has `n - k` cells whose bar power `x` has the density `k (1 - x)^(k - 1)`, for each `k`.
    """
    return {"cross": n**3 / 6, "even": 4 * n - 12 + (n + 3) * 2 ** (2 - n), "bar": n - 1}


def _over_discs(
    weights: dict[str, np.ndarray], power: int, splitter: ArrayLike, bias: ArrayLike, cell: str
) -> np.ndarray:
    """The sum over the two discs that a cell cannot reach, of a weight times `<radius^power>`.

    Their radii are `alpha + beta` and `alpha - beta`. Spread gives both the same size, so beside a
    disc at cross, only what bias adds to one at bar is of leading order.
    """
    mean, variance = _offset_power(0, bias), _offset_power(splitter, 0)
    spread, more = (
        (variance, mean) if power == 2 else (3 * variance**2, mean**2 + 6 * mean * variance)
    )
    discs = _design(cell).discs
    return spread * sum(weights[x] for x in discs if x != "bar") + more * weights[discs[0]]


def _design(cell: str) -> Cell:
    if not (design := cell_named(cell)).second:
        raise ValueError(f"the laws are for MZIs, and none holds for cell={cell!r}")
    return design


def _dac_power(dac_noise: ArrayLike, cell: str) -> np.ndarray:
    """Symmetric cells have the plain one's laws, but for the DAC's."""
    power = _size("dac_noise", dac_noise) ** 2
    return np.where(power * cell_named(cell).symmetric, np.nan, power)


def _offset_power(splitter: ArrayLike, bias: ArrayLike) -> np.ndarray:
    """The mean of `(alpha + beta)^2`."""
    checks.finite("bias", mean := np.asarray(bias, float))
    return 2 * _size("splitter", splitter) ** 2 + 4 * mean**2


def _size(name: str, value: ArrayLike) -> np.ndarray:
    checks.finite(name, array := np.asarray(value, float))
    if np.any(array < 0):
        raise ValueError(f"{name} must not be negative, got {array.min()}")
    return array


def _positive(name: str, value: ArrayLike, finite: bool = True) -> np.ndarray:
    array = np.asarray(value, float)
    if finite:
        checks.finite(name, array)
    if not np.all(array > 0):
        raise ValueError(f"{name} must be positive, got {array.min()}")
    return array
