"""The public names, with their signatures and their documentation."""

import inspect
import re
from pathlib import Path

import pytest

import jaxmesh as jm
import onn
from jaxmesh import _cli
from onn import _cli as _onn_cli

ROOT = Path(__file__).parents[1]
MODULES = [jm, jm.methods, jm.theory, jm.plot, jm.interop, onn]


def public(module):
    return sorted(getattr(module, "__all__", None) or (n for n in vars(module) if n[0] != "_"))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def interface():
    for module in MODULES:
        for name in public(module):
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(item):
                yield path if inspect.ismodule(item) else f"{path}{signature(item)}"
                continue
            built = inspect.isfunction(item.__init__) and item is not jm.Device
            yield f"{path}{signature(item.__init__) if built else ''}"
            yield from (f"{path}.{field}" for field in getattr(item, "_fields", ()))
            bases = (base for base in item.__mro__ if re.match("jaxmesh|onn", base.__module__))
            own = {name for base in bases for name in vars(base)}
            for member in sorted(n for n in own if not n.startswith(("_", "tree_"))):
                value = inspect.getattr_static(item, member)
                if isinstance(value, property):
                    yield f"{path}.{member}"
                elif inspect.isfunction(value := getattr(item, member)):
                    yield f"{path}.{member}{signature(value)}"
    for group in (_cli.group, _onn_cli.group):
        for name, command in group.commands.items():
            yield from (
                f"{group.name} {name} {' '.join(p.opts + p.secondary_opts)}" for p in command.params
            )


def test_the_interface_is_the_pinned_one():
    """A line may be added, or gain an optional argument at its end. None may go."""
    assert list(interface()) == (ROOT / "tests/interface.txt").read_text().splitlines()


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_public_name_is_documented(module):
    section = (ROOT / "docs/reference.md").read_text().split(f"## `{module.__name__}`")[1]
    for name in public(module):
        assert re.search(rf"`{name}\b", section.split("\n## ")[0]), name
        assert inspect.getdoc(getattr(module, name))
