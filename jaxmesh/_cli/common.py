"""What the `jaxmesh` and `onn` commands share: options, start-up and the way they fail."""

import atexit
import gc
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NoReturn

import click

from .. import __version__
from .._model.cells import CELLS, PLAIN
from .._support.cache import cache_directory
from .._support.signals import Terminated

Decorator = Callable[[Any], Any]

FILE = click.Path(dir_okay=False, path_type=Path)

# The fields of `ErrorModel`, which cannot be read from it without importing JAX.
_ERRORS = {
    "splitter": "Standard deviation of the splitter angles, in radians.",
    "bias": "Mean error of the splitter angles, in radians.",
    "phase": "Standard deviation of the phase errors, in radians.",
    "loss": "Standard deviation of the loss exponents.",
    "dac_bits": "Resolution of the DAC.",
    "dac_noise": "Standard deviation of each phase about its setting, in radians.",
    "detector_noise": "Noise on each measured field, relative to the input amplitude.",
    "output_phase": "Standard deviation of the outputs' phase errors, in radians.",
    "reflectivity": "Mean reflectivity of the couplers, such as 0.568.",
    "reflectivity_spread": "Its standard deviation.",
    "loss_db": "Mean insertion loss of an MZI, in decibels.",
    "loss_db_spread": "Its standard deviation, in decibels.",
    "port_loss_db_spread": "Standard deviation of the ports' losses, in decibels.",
    "heater_spread": "Standard deviation of the heaters' strengths, such as 0.03.",
    "crosstalk": "Thermal crosstalk between neighbouring heaters, such as 0.01.",
    "detuning": "Change of wavelength, as a fraction of it, such as 0.01.",
    "dispersion": "Radians by which a splitter moves, over the detuning. The default is 3.",
    "heater_loss": "Loss exponent that a shifter adds for each radian. 1 dB a turn is 0.0366.",
}

_FLAGS: dict[str, Any] = {
    "rescale=True": "--rescale",
    "relabel=True": "--relabel both",
    "relabel='outputs'": "--relabel outputs",
    r"pass (screen|phi_on)='(\w+)'(?:, phi_on='(\w+)')?": lambda match: (
        f"pass --{match[1].replace('_', '-')} {match[2]}" + f" --phi-on {match[3]}" * bool(match[3])
    ),
    "ports as ": "ports as --on-",
    r"absent=\[(.*?)\]": lambda match: f"--absent {match[1].replace(' ', '')}",
}


class Listed(click.ParamType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: click.ParamType) -> None:
        self.item = item

    def convert(self, value: Any, param: Any, ctx: Any) -> list[Any]:
        parts = value if isinstance(value, list) else value.split(",")
        return [self.item.convert(str(part).strip(), param, ctx) for part in parts]


def list_option(flag: str, item: click.ParamType, default: str = "", **more: Any) -> Decorator:
    """An option that takes several values: with commas, by being given again, or both."""
    return click.option(
        flag,
        type=Listed(item),
        multiple=True,
        default=[default] if default else None,
        callback=lambda _, __, lists: [value for each in lists for value in each] or None,
        **more,
    )


class Command(click.Command):
    """Says so when an option that takes one value is given twice."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        values, _, order = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(order):
            single = isinstance(option, click.Option) and not (option.multiple or option.is_flag)
            if single and order.count(option) > 1:
                last = values[str(option.name)]
                message = f"{option.opts[0]} takes one value, so only the last is used: {last}"
                warnings.warn(message, stacklevel=1)
        return super().parse_args(ctx, args)


def options(*decorators: Decorator) -> Decorator:
    def apply(function: Any) -> Any:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def error_options(*, lists: bool) -> Decorator:
    def option(name: str) -> Decorator:
        kind: click.ParamType = click.INT if name == "dac_bits" else click.FLOAT
        flag = "--" + name.replace("_", "-")
        if lists:
            return list_option(flag, kind, help=_ERRORS[name])
        return click.option(flag, type=kind, help=_ERRORS[name])

    return options(*map(option, _ERRORS))


def take_errors(given: dict[str, Any], default_splitter: Any = None) -> dict[str, Any]:
    """Remove the error options from `given`, and return those that were set."""
    errors = {name: value for name in _ERRORS if (value := given.pop(name)) is not None}
    if "dispersion" in errors and "detuning" not in errors:
        raise ValueError("--dispersion has no effect without --detuning: add that, or drop it")
    return errors or ({} if default_splitter is None else {"splitter": default_splitter})


def usual_options(precision: str | None = "float64") -> Decorator:
    """With no `precision`, the command has no choice of it."""
    choice = click.option(
        "--precision", default=precision, type=click.Choice(["float32", "float64"])
    )
    return options(
        click.option("--seed", default=0, type=click.IntRange(0, 2**32 - 1), help="Random seed."),
        *[choice] * bool(precision),
        click.option("--json", "as_json", is_flag=True, help="Print the result as JSON."),
    )


KINDS = ("clements", "reck", "butterfly")
ANY_MESH = f"{', '.join(KINDS)}, or a file from jaxmesh.save."
_ARM = click.Choice(["upper", "lower"])

_drawing_options = options(
    click.option("--theta-on", type=_ARM, help="The arm that has theta. The default is upper."),
    click.option("--phi-on", type=_ARM, help="The default is upper, or lower behind the screen."),
    click.option(
        "--screen",
        type=click.Choice(["output", "input", "diagonal"]),
        help="The default is output, or diagonal for Clements with another --cell than mzi.",
    ),
)

CELL = click.Choice(list(CELLS))
ANY_CELL = f"Any of {', '.join(CELLS)}."


def drawing_options(depth: str = "--depth") -> Decorator:
    columns = click.option(depth, "columns", type=int, help="The columns of a Clements mesh.")
    return options(columns, _drawing_options)


def mesh_options(depth: str = "--depth") -> Decorator:
    return options(
        click.option("--mesh", default="clements", help=ANY_MESH),
        drawing_options(depth),
        click.option("--cell", type=CELL, help="The kind of cell. The default is mzi."),
    )


study_options = options(
    list_option(
        "--methods", click.STRING, "uncorrected,nulling,tracked", help="solve sets any mesh."
    ),
    click.option("--out", type=FILE, help="A .nc or .csv file, which is resumed or added to."),
    click.option("--overwrite", is_flag=True, help="Replace --out, whatever it holds."),
    click.option("--plot", type=FILE, help="Figure. The default is --out as .png."),
    click.option(
        "--memory",
        type=float,
        help="Bytes to work in. The default is 2e9, or half of a GPU's.",
    ),
)


MESH_OPTIONS = ("mesh", "screen", "cell", "columns", "theta_on", "phi_on")


def take_mesh(given: dict[str, Any]) -> Any:
    """Remove the mesh's options from `given`. Returns the mesh in a file, or a function of `n`."""
    import jaxmesh as jm

    from .._model.sources import present
    from .._model.wiring import Plan

    name, screen, cell, columns, theta_on, phi_on = (given.pop(x) for x in MESH_OPTIONS)
    if name in KINDS:
        if theta_on and not CELLS[cell or PLAIN].second:
            raise ValueError(f"--theta-on has no effect with --cell {cell}, which has no arms")
        drawing = {"theta_on": theta_on or "upper", "phi_on": phi_on, "_plan": Plan(columns)}
        return lambda n: jm.Mesh(name, n, screen, cell or PLAIN, **drawing)
    if not Path(name).is_file():
        raise ValueError(f"--mesh must be {ANY_MESH[:-1]}, and there is no file {name}")
    if any(each is not None for each in (cell, screen, columns, theta_on, phi_on)):
        raise ValueError(f"{name} has the whole mesh: drop --cell and the options of its layout")
    if not isinstance(saved := jm.load(name), jm.Saved):
        raise ValueError(f"{name} holds no mesh")
    if saved.chip is not None and present(saved.chip):
        message = f"--mesh leaves out the chip in {name}, with any fixed phases of a circuit"
        if given.get("as_given"):  # the phases would be wrong for the very chip that was named
            raise ValueError(f"{message}: pass that file as --chip")
        warnings.warn(f"{message}. To set that chip, use configure --chip", stacklevel=1)
    return saved.mesh


def mesh_of(given: dict[str, Any], n: int) -> Any:
    mesh = take_mesh(given)
    if not callable(mesh) and mesh.n != n:
        raise ValueError(f"--mesh has {mesh.n} modes, where {n} are needed")
    return mesh(n) if callable(mesh) else mesh


def refuse_unused(reason: str, *names: str) -> None:
    """Refuse the first of these options that is given, since it has no effect for this `reason`."""
    for flag in _flags_given(names)[:1]:
        raise ValueError(f"{flag} has no effect {reason}: drop it")


def refuse_unheard_noise(methods: list[str] | None, out: Path | None = None) -> None:
    """Refuse `--detector-noise` if no method reads a detector, unless a file is added to."""
    unmeasured = {"uncorrected", "local", "program", "solve", "lbfgs", "sgd"}
    if methods and set(methods) <= unmeasured and not (out and out.exists()):
        refuse_unused(f"on {', '.join(methods)}, where nothing is measured", "detector_noise")


def _flags_given(names: Iterable[str]) -> list[str]:
    context = click.get_current_context()
    flags = {option.name: option.opts[0] for option in context.command.params}
    default = None, click.core.ParameterSource.DEFAULT
    return [flags[name] for name in names if context.get_parameter_source(name) not in default]


def refuse_beside(flag: str, names: list[str], mesh: bool = True) -> None:
    """These options, and with `mesh` those of the mesh."""
    for other in _flags_given((*names, *("n", *MESH_OPTIONS) * mesh))[:1]:
        raise ValueError(f"{flag} brings its own mesh and errors: drop {other}")


def saved_chip(path: Path, beside: list[str]) -> tuple[Any, Any]:
    import jaxmesh as jm

    refuse_beside("--chip", beside)
    saved = jm.load(path)
    if not isinstance(saved, jm.Saved) or saved.chip is None:
        raise ValueError(f"{path} holds no chip")
    return saved.mesh, saved.chip


def with_flags(error: Exception) -> str:
    """Its message, with the options of a command for the arguments that it names."""
    message = str(error)
    for argument, flag in _FLAGS.items():
        message = re.sub(argument, flag, message)
    return message


def about(mesh: Any) -> dict[str, Any]:
    """How a report begins."""
    from .._model.layouts import record_of

    record = record_of(mesh)
    tables = [record.pop(name) for name in list(record) if not isinstance(record[name], int | str)]
    first = {"n": record.pop("n"), "mesh": record.pop("kind")}
    return first | record | ({"layout": repr(mesh)} if tables else {})


def start_jax(precision: str, *, draws: int | None = None) -> None:
    """Set JAX up before its back end starts. What the environment sets is left as it is.

    A study of `draws` draws gets a CPU device for each core that it can keep busy.
    """
    import jax
    import joblib

    jax.config.update("jax_enable_x64", precision == "float64")
    if jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(cache_directory() / "compiled"))
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    forced = "device_count" in os.environ.get("XLA_FLAGS", "")
    if draws is not None and not forced and jax.config.values["jax_num_cpu_devices"] < 0:
        jax.config.update("jax_num_cpu_devices", max(1, min(joblib.cpu_count(), draws)))


def command_group(name: str, summary: str, commands: list[click.Command]) -> click.Group:
    settings = {"help_option_names": ["-h", "--help"], "show_default": True}
    group = click.Group(name, commands, help=summary, context_settings=settings)
    return click.option(
        "--version",
        is_flag=True,
        is_eager=True,
        expose_value=False,
        callback=_show_version,
        help="Show the version, and which code runs on a CPU and on a GPU.",
    )(group)


def _show_version(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        from .._support.numerics import back_ends

        click.echo(f"{context.info_name}, version {__version__}\n{back_ends()}")
        context.exit()


def run(group: click.Group) -> None:
    """Run a command. Bad input gets one line and status 2."""

    def say(kind: str, message: object) -> None:
        click.echo(f"{group.name}: {kind}: {' '.join(str(message).split())}", err=True)

    def stop(message: object) -> NoReturn:
        say("error", message)
        sys.exit(2)

    def what_is_kept(error: BaseException | None) -> str:
        return " ".join(getattr(error, "__notes__", ["the command did not finish"]))

    def warn(message: Warning | str, *_: Any, **__: Any) -> None:
        from tqdm import tqdm

        with tqdm.external_write_mode(sys.stderr):  # not on the line of a progress bar
            say("warning", message)

    # Importing JAX makes a great many objects that stay. Searching them for garbage, then and again
    # at exit, would be a noticeable part of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    warnings.showwarning = warn
    try:
        group.main(prog_name=group.name, standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        stop(error.format_message())
    except (ValueError, OSError, ImportError, MemoryError) as error:
        stop(error)
    except click.Abort as error:
        say("interrupted", what_is_kept(error.__cause__))
        sys.exit(130)
    except Terminated as error:
        say("terminated", what_is_kept(error))
        raise
