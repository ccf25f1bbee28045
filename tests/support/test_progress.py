"""Progress as a batch job's log gets it, and as a terminal does."""

import io
import re
import sys

import jax
import numpy as np

import jaxmesh as jm
import onn
from jaxmesh._support import notices, progress


def percentages(text):
    assert not re.search("[\r\x1b]", text)
    return [int(number) for number in re.findall(r"(\d+)%", text)]


def test_a_log_gets_a_line_for_each_tenth(capsys):
    with progress.progress_bar(True, total=5000) as bar:
        for step in range(5000):
            bar.update()
            if step == 2222:
                notices.say("a message")
    written = capsys.readouterr().err
    assert percentages(written) == list(range(0, 101, 10))
    assert written.splitlines()[5] == "a message"
    assert len(written.splitlines()) == 12


def test_a_task_of_unknown_length_gets_a_line_a_minute(capsys):
    with progress.progress_bar(True, desc="fitting") as bar:
        for _ in range(1000):
            bar.start_t -= 0.15
            bar.update()
    assert len(capsys.readouterr().err.splitlines()) == 3


def test_a_terminal_gets_a_bar(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    with progress.progress_bar(True, total=3) as bar:
        bar.update()
    assert "\r" in terminal.getvalue()
    assert "\n" not in terminal.getvalue()


def test_every_long_task_writes_so(capsys):
    mesh, rows = jm.clements(5), np.random.default_rng(0).normal(size=(40, 2))
    network = onn.ONN(3, depth=1, features="vector")
    tasks = [
        lambda: jm.configure(mesh, np.eye(5), jm.SimulatedDevice(mesh)),
        lambda: jm.study(jax.random.uniform, draws=40, memory=1),
        lambda: onn.train(network, (rows, rows[:, 0] > 0), epochs=40),
    ]
    for task in tasks:
        task()
        written = capsys.readouterr().err
        assert percentages(written)[-1] == 100
        assert 10 <= len(written.splitlines()) <= 12
