"""The traits that a fit can give a chip, and how large each is expected to be.

Most come twice: a value that the whole chip shares, such as `coupler`, and each part's departure
from it, such as `couplers`. A few readings then fix what is shared, and the departures stay small
until the readings demand more. Crosstalk comes in three steps: a `profile` against distance, a
`stencil` that is the same around every heater, and a value for all `pairs`.

A heater's `offset` is its phase when all heaters are at the `pivot`. With that in the middle of the
readings, a change of strength or crosstalk does not call for new offsets.

A cell with a third splitter has one more offset, where there is no heater: its `link` is the phase
difference between its inputs. So have symmetric cells, where their shifters cannot stand in for it.

The values may hold a `base`: a `Chip` with what was known beforehand, which the traits add to.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.chip import Chip
from .._model.heaters import by_distance, respond
from .._model.mesh import Mesh, before_screen, has_third, heater_count, wiring, with_every_shifter
from .._optics.forest import forest_of
from .._optics.trials import send_trials
from .._support.numerics import gather
from .readings import Readings

Values = dict[str, Any]

_FREE = 1e3
_RINGS = (1.2, 1.7, 2.5, 3.5, 5, 8, 13)  # crosstalk is of one size between two of these distances
_FARTHEST = 32
_MATRIX_MODES = 48


class Trait(NamedTuple):
    """The standard deviation that is expected of each entry, before any reading.

    Entries of one kind share a spread that the readings revise. With no `kinds` it is fixed.
    """

    spread: np.ndarray
    kinds: np.ndarray | None = None


def trait(mesh: Mesh, name: str) -> Trait:
    n, size, heaters = mesh.n, mesh.size, heater_count(mesh)
    if name == "profile":
        return Trait(0.03 / np.arange(1, min(2 * n, _FARTHEST) + 1))
    if name in ("stencil", "pairs"):
        distance = _steps(mesh)[1] if name == "stencil" else distances(mesh)
        return Trait(0.003 / np.maximum(distance, 1), np.digitize(distance, _RINGS))
    fixed: dict[str, tuple[Any, float]] = {
        "offset": (heaters, _FREE),
        "links": (size, _FREE),
        "outputs": (n, _FREE),
        "gain": ((), _FREE),
        "coupler": ((), 0.3),
        "loss": (4, 0.05),
        "strength": ((), _FREE),
        "bend": ((), 1.0),
    }
    if name in fixed:
        return Trait(np.full(*fixed[name]))
    revised: dict[str, tuple[Any, float]] = {
        "couplers": ((splitters(mesh), size), 0.02),
        "waveguides": ((size, 4), 0.1),
        "losses": ((size, 4), 0.005),
        "ports": ((2, n), 0.2),
        "strengths": (heaters, 0.03),
        "bends": (heaters, 0.01),
        "warmths": (heaters, 0.05),  # how much more a heater spills than its strength would suggest
        "dark": (n, 0.01 / n),
    }
    return Trait(np.full(*revised[name]), np.zeros(revised[name][0], int))


def doubles(values: Values) -> Values:
    return jax.tree.map(lambda value: np.asarray(value, float), values)


def splitters(mesh: Mesh) -> int:
    return 2 + has_third(mesh)


def own_traits(mesh: Mesh) -> tuple[str, ...]:
    """The offsets that only some cells have."""
    return ("links",) * (has_third(mesh) or forest_of(with_every_shifter(mesh)) is None)


def optics(mesh: Mesh, couplers: Any, waveguides: Any, links: Any) -> dict[str, Any]:
    """The fields of a `Chip` for these splitter errors and phases."""
    fields = dict(zip(("alpha", "beta", "gamma"), couplers, strict=False), phase=waveguides)
    if not own_traits(mesh):
        return fields
    links, first = (links * jnp.ones_like(couplers[0]))[:, None], before_screen(mesh)[:, None]
    first = first & has_third(mesh)
    fields["phase"] += links * (~first & (np.arange(4) == 2))
    return fields | (
        {"third_phase": links * (first & (np.arange(2) == 0))} if has_third(mesh) else {}
    )


def chip_of(mesh: Mesh, values: Values, compact: bool = False) -> Chip:
    """The chip with these traits, but for its heaters' offsets.

    A profile of crosstalk is spread into a matrix where that is faster, unless `compact`.
    """

    def total(*names: str) -> Any:
        return sum(values[name] for name in names if name in values)

    couplers = total("coupler", "couplers") + np.zeros((splitters(mesh), mesh.size), np.float32)
    entering, leaving = values.get("ports", (0, 0))
    base = lax.stop_gradient(values.get("base", Chip()))
    strength, crosstalk = base.heater_strength + total("strength", "strengths"), total("profile")
    faster = mesh.n <= _MATRIX_MODES and not compact
    if "pairs" in values or ("profile" in values and (faster or "base" in values)):
        index, lengths = _steps(mesh)
        crosstalk = gather(by_distance(jnp.asarray(crosstalk), lengths) + total("stencil"), index)
    if "pairs" in values:
        crosstalk *= strength / jnp.mean(strength) + values["warmths"]
        crosstalk = jnp.where(
            jnp.eye(heater_count(mesh), dtype=bool), 0, crosstalk + values["pairs"]
        )
    fields = optics(mesh, couplers, total("waveguides"), total("links")) | {
        "loss": total("loss", "losses"),
        "output_phase": total("outputs"),
        "input_loss": entering - total("gain"),
        "output_loss": leaving,
        "heater_bend": total("bend", "bends"),
        "crosstalk": crosstalk,
    }
    fields |= {name: getattr(base, name) + x for name, x in fields.items() if base.has(name)}
    return Chip(**fields, heater_strength=strength, output_shifters="no_screen" not in values)


def phases_of(mesh: Mesh, chip: Chip, values: Values, settings: Array) -> Array:
    """The phase at each heater, `(2K + n, s)`."""
    cold = values["offset"] - respond(mesh, chip, values["pivot"])
    return respond(mesh, chip, settings) + cold[:, None]


def light_of(mesh: Mesh, values: Values, readings: Readings, nudge: Any = 0) -> Array:
    """The fields that leave the model, with `nudge` added to the heaters' phases."""
    chip = chip_of(mesh, values)
    phases = phases_of(mesh, chip, values, readings.settings) + nudge
    return send_trials(mesh, chip, phases, readings.inputs)


def differences(mesh: Mesh, values: Values, readings: Readings, nudge: Any = 0) -> Array:
    return readings.compare(light_of(mesh, values, readings, nudge), values.get("dark"))


@functools.lru_cache(maxsize=2)
def distances(mesh: Mesh) -> np.ndarray:
    x, y = wiring(mesh).positions
    return np.hypot(x[:, None] - x, y[:, None] - y)


@functools.lru_cache(maxsize=2)
def _steps(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Which step leads from each heater to each other, and the length of each step.

    Steps from a `theta` and from a `phi` are told apart, since real columns are not evenly filled.
    """
    x, y = wiring(mesh).positions
    code = ((x[:, None] - x) * 2 * mesh.n + y[:, None] - y) * 2 + x % 2
    _, first, index = np.unique(code, return_index=True, return_inverse=True)
    return index.reshape(code.shape), distances(mesh).ravel()[first]
