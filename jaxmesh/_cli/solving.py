"""The options of `jaxmesh configure` that belong to `solve`."""

from pathlib import Path
from typing import Any

import click

import jaxmesh as jm

from . import common

_NUMBERS = common.Listed(click.IntRange(0))
_NAMES = ("on_inputs", "on_outputs", "up_to", "rescale", "relabel", "frozen", "init", "steps")

solve_options = common.options(
    click.option(
        "--on-inputs", type=_NUMBERS, help="The chip's port for each column, from 0, as in 0,2."
    ),
    click.option("--on-outputs", type=_NUMBERS, help="The same for each row."),
    click.option(
        "--up-to",
        type=click.Choice(["output_phases", "port_phases", "all_phases"]),
        help="The phases that do not matter. With all_phases, TARGET is the root of the powers.",
    ),
    click.option(
        "--rescale", is_flag=True, help="Match TARGET up to a factor, as large as can be."
    ),
    click.option(
        "--relabel",
        type=click.Choice(["outputs", "both"]),
        help="Choose which of the listed outputs, or inputs too, carry TARGET.",
    ),
    click.option("--frozen", type=_NUMBERS, help="Heaters that keep their start, by number."),
    click.option("--init", help="The start: a file of phases, or a method."),
    click.option(
        "--steps", type=int, help="The most steps. The default stops when they gain nothing."
    ),
)


def method_asked(options: dict[str, Any]) -> str | None:
    """That of `--method`, or `solve` if one of its options is given."""
    given = [name for name in _NAMES if options[name] is not None and options[name] is not False]
    method = options["method"]
    if not given:
        return method
    if method and method != "solve":
        flag = "--" + given[0].replace("_", "-")
        raise ValueError(f"{flag} is an option of solve: drop it, or --method {method}")
    return "solve"


def solved(options: dict[str, Any], mesh: Any, solve: Any, *arguments: Any, key: Any) -> Any:
    try:
        return solve(*arguments, key=key, **_arguments(options, mesh))
    except ValueError as error:
        raise ValueError(common.with_flags(error)) from None


def _arguments(options: dict[str, Any], mesh: Any) -> dict[str, Any]:
    import numpy as np

    from .._model.mesh import heater_count
    from .._model.phases import unstack

    frozen, init = options["frozen"], options["init"]
    ports = {side: options[f"on_{side}"] for side in ("inputs", "outputs")}
    if frozen is not None:
        if max(frozen) >= (count := heater_count(mesh)):
            raise ValueError(f"--frozen must be from 0 to {count - 1}, got {max(frozen)}")
        frozen = unstack(mesh, np.isin(np.arange(count), frozen))
    if init is not None and Path(init).suffix:
        saved = jm.load(init)
        if not isinstance(saved, jm.Saved) or saved.phases is None or saved.mesh != mesh:
            raise ValueError(f"{init} holds no phases for {mesh}")
        kept = {side: getattr(saved, side) for side in ports}
        init = jm.Result(saved.phases, **kept)
        movable = {None: (), "outputs": ("outputs",), "both": ports}[options["relabel"]]
        for side in (side for side in ports if ports[side] is None and side not in movable):
            ports[side] = kept[side]
    return {name: options[name] for name in ("up_to", "rescale", "steps")} | {
        **ports,
        "relabel": {None: False, "outputs": "outputs", "both": True}[options["relabel"]],
        "frozen": frozen,
        "init": init,
    }
