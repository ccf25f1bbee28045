"""Running a command in a process that is forked from one that has done the slow imports."""

import multiprocessing
import multiprocessing.util
import os
import shlex
import sys
from importlib.metadata import entry_points
from pathlib import Path

SERVER = multiprocessing.get_context("forkserver")
SERVER.set_forkserver_preload(["jax", "xarray", "optax", "flax.nnx", "matplotlib.figure"])
multiprocessing.util.get_temp_dir()  # now, since a test's folder has too long a name for a socket


def run(command):
    """The exit status, and all that was written to standard output and to standard error."""
    process = SERVER.Process(target=_main, args=(shlex.split(command), dict(os.environ)))
    process.start()
    process.join()
    return process.exitcode, Path(".stdout").read_text(), Path(".stderr").read_text()


def _main(words, environment):
    os.environ.update(environment)
    for descriptor, name in enumerate((".stdout", ".stderr"), 1):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
    sys.argv = words
    entry_points(group="console_scripts")[words[0]].load()()
