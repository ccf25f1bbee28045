"""The pages of the reference, from the packages' public names and the commands' help."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from types import ModuleType

import click

import jaxmesh
import onn
from jaxmesh._cli import group as jaxmesh_commands
from onn._cli import group as onn_commands


def public(module: ModuleType) -> dict[str, object]:
    names = getattr(module, "__all__", None) or [name for name in vars(module) if name[0] != "_"]
    return {name: getattr(module, name) for name in sorted(names, key=str.lower)}


def modules() -> Iterator[ModuleType]:
    for package in (jaxmesh, onn):
        yield package
        yield from filter(inspect.ismodule, public(package).values())


def entries(module: ModuleType) -> dict[str, object]:
    """Each public class and function, by its full name."""
    items = public(module).items()
    return {f"{module.__name__}.{name}": item for name, item in items if not inspect.ismodule(item)}


def members(cls: type) -> Iterator[str]:
    """A directive for each method and property of ours, inherited ones included."""
    bases = [base for base in cls.__mro__ if base.__module__.split(".")[0] in ("jaxmesh", "onn")]
    for name in dict.fromkeys(name for base in bases for name in vars(base)):
        value = getattr(cls, name, None)
        if name.startswith(("_", "tree_")) and not (name == "__call__" and value.__doc__):
            continue
        if name in ("simulate", "run") and cls is not jaxmesh.methods.Method:
            continue  # users reach a method through `configure`
        if isinstance(value, property):
            yield f".. autoproperty:: {name}"
        elif inspect.isfunction(value) or inspect.ismethod(value):
            yield f".. automethod:: {name}"


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}"


def module_page(module: ModuleType) -> Iterator[str]:
    yield heading(module.__name__, "=")
    yield f".. automodule:: {module.__name__}"
    names = [path.rpartition(".")[2] for path in entries(module)]
    yield ".. autosummary::\n   :nosignatures:\n\n" + textwrap.indent("\n".join(names), "   ")
    for name, item in zip(names, entries(module).values(), strict=True):
        if inspect.isclass(item):
            yield f".. autoclass:: {name}"
            yield from (f"   {member}" for member in members(item))
        else:
            yield f".. autofunction:: {name}"


def commands_page() -> Iterator[str]:
    yield heading("Commands", "=")
    for group in (jaxmesh_commands, onn_commands):
        for name, command in group.commands.items():
            title = f"{group.name} {name}"
            text = command.get_help(click.Context(command, info_name=title, terminal_width=84))
            yield heading(title, "-")
            yield ".. code-block:: text\n\n" + textwrap.indent(text, "   ")


def pages() -> dict[str, str]:
    """The reStructuredText of each page, by name."""
    blocks = {module.__name__: module_page(module) for module in modules()}
    blocks["commands"] = commands_page()
    return {name: "\n\n".join(page) + "\n" for name, page in blocks.items()}


def as_rst(docstring: str) -> str:
    """Mend the two places where our docstrings' Markdown is not reStructuredText too."""
    # An indented block after a paragraph is a formula, to be shown as it is typed.
    docstring = re.sub(r"(?m)^(\S.*\n\n)(?= {4}\S)", r"\1.. code-block:: text\n\n", docstring)
    # Code that runs into a letter, as in a plural, needs an escaped space.
    return re.sub(r"(`[^`]+`)(\w?)", lambda m: m[1] + (m[2] and rf"\ {m[2]}"), docstring)
