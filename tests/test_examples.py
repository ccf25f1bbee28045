"""Every example in its quick mode."""

import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
FIRST_STEPS = "demo", "driver", "visa_driver", "error_vs_sigma", "error_vs_size", "gallery"
SCRIPTS = [
    pytest.param(path, marks=[pytest.mark.long] * (path.stem not in FIRST_STEPS))
    for path in sorted(EXAMPLES.glob("*.py"))
    if path.stem not in ("all_figures", "common")
]


@pytest.mark.filterwarnings("ignore:.*no test accuracy")
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_example(script, monkeypatch, capsys):
    source = script.read_text()
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(
        sys, "argv", [script.name, "--quick", *["--data", "sample"] * ("data=True" in source)]
    )
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    assert len(list(Path("out").glob("*.png"))) == source.count("common.save(")
