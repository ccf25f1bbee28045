"""Files that lose nobody's work, and tables in which text stays text."""

import csv
import io
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxmesh._support.atomic import Output, locked, replacing
from jaxmesh._support.text.tables import csv_bytes, unquoted


@pytest.mark.parametrize("mode", [0o600, 0o444, 0o664])
def test_a_file_keeps_its_permissions_and_is_never_more_open(mode):
    Path("real").write_text("old")
    Path("real").chmod(mode)
    os.utime("real", (0, 0))
    Path("link").symlink_to("real")
    with replacing("link") as scratch:
        assert scratch.stat().st_mode & 0o077 == 0
        scratch.write_text("new")
    found = Path("real").stat()
    assert (found.st_mode & 0o777, Path("real").read_text()) == (mode, "new")
    assert found.st_mtime > 0


def test_a_new_file_has_the_usual_permissions():
    Path("usual").touch()
    with replacing("new") as scratch:
        scratch.write_text("new")
    assert Path("new").stat().st_mode == Path("usual").stat().st_mode


@pytest.mark.parametrize("before", [None, "from an earlier run"])
def test_what_another_program_wrote_meanwhile_is_left_alone(before):
    if before:
        Path("m.npz").write_text(before)
    Path("m-1.npz").write_text("taken")
    file = Output("m.npz")

    def write(text):
        with file.replacing() as scratch:
            scratch.write_text(text)

    write("first")
    Path("m.npz").write_text("another job's")
    with pytest.warns(UserWarning, match=r"goes to m-2\.npz"):
        write("second")
    write("third")
    found = {path.name: path.read_text() for path in Path().iterdir()}
    assert found == {"m.npz": "another job's", "m-1.npz": "taken", "m-2.npz": "third"}


def test_a_lock_refuses_another_process_and_ends_with_a_killed_one():
    code = "from jaxmesh._support.atomic import locked\nwith locked('run'): print(); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    Path("link").symlink_to("run")
    with subprocess.Popen([sys.executable, "-u", "-c", code], **pipes) as holder:
        holder.stdout.readline()
        for name in ("run", "link", Path("run").absolute()):
            with pytest.raises(BlockingIOError, match="in use by another run"), locked(name):
                pass
        with locked("another"):
            holder.send_signal(signal.SIGKILL)
    with locked("run"):
        pass
    assert [path.name for path in Path().iterdir()] == ["link"]


@given(st.lists(st.text("=+-@'\"\r\n\t,; a1µ", min_size=1), min_size=1), st.sampled_from(",\t"))
def test_any_text_stays_one_cell_of_text(texts, delimiter):
    content = csv_bytes({"name": texts, "x": range(len(texts))}, ["name"], delimiter)
    file = io.StringIO(content.decode("utf-8-sig"), newline="")
    rows = list(csv.DictReader(file, delimiter=delimiter))
    assert [unquoted(row["name"]) for row in rows] == texts
    assert all(row["name"][0] in "'aµ" for row in rows)
