"""The benchmarks still run. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_each_benchmark_agrees_with_its_peer(tmp_path):
    options = ["--scale", "0.001", "--repeats", "1", "--large", "--folder", tmp_path]
    command = [sys.executable, ROOT / "benchmarks" / "run.py", *options]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert "Traceback" not in result.stderr
    assert "WRONG" not in result.stdout
    assert "a tenth of them" in result.stdout
    assert not list(tmp_path.iterdir())
