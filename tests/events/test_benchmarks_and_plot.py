"""The benchmarks and the manual's figure still run. Nothing here is timed."""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_each_benchmark_agrees_with_its_peer(tmp_path):
    options = ["--scale", "0.001", "--repeats", "1", "--large", "--folder", tmp_path]
    command = [sys.executable, ROOT / "benchmarks" / "run.py", *options]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Traceback" not in result.stderr
    assert "WRONG" not in result.stdout
    assert "a tenth of them" in result.stdout
    assert not list(tmp_path.iterdir())


def test_the_figure_shows_the_events():
    pytest.importorskip("matplotlib").use("agg")
    page = (ROOT / "docs" / "images.rst").read_text()
    code = page.split(".. plot::")[1].split("\nBins\n")[0].split("\n\n", 1)[1]
    names = {}
    exec(textwrap.dedent(code), names)
    names["figure"].canvas.draw()
    shown = names["ax"].images[0].get_array()
    names["plt"].close(names["figure"])
    assert (shown.shape, shown.sum()) == ((100, 100), 92_000)
