"""The ``fitswcs`` script.

It stands outside the package because importing that means importing astropy,
which takes a second; help and mistakes of usage need not wait for it.
"""

import runpy
from importlib.util import find_spec
from pathlib import Path


def main() -> int:
    package = find_spec("fitswcs_ext")
    if package and package.origin:
        grammar = Path(package.origin).parent / "_cli" / "arguments.py"
        runpy.run_path(str(grammar))["parse"](None)
    from fitswcs_ext._cli import main as run

    return run()
