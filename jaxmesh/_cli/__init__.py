"""The `jaxmesh` command. Nothing here imports JAX until a command runs."""

import click

from .common import command_group, run
from .compare import compare
from .configure import configure
from .fit import fit
from .sweep import sweep

group: click.Group = command_group(
    "jaxmesh", "Simulate and self-configure photonic meshes.", [sweep, configure, compare, fit]
)


def main() -> None:
    run(group)
