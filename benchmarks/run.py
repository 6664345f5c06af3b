"""Time the package against its peers, and check that their results are equal.

The exit status is 1 if a result differs or a target is missed.
"""

import argparse
import importlib
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import astropy
import numpy as np
from astropy.utils import iers
from cases import Setting
from measuring import MismatchError

_ROW = "{:<52} {:<18} {:>9} {:>9}  {:<23} {:<25} {}"
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def all_cases():
    """The cases of every file named cases*.py, by name."""
    cases = {}
    for path in sorted(Path(__file__).parent.glob("cases*.py")):
        cases |= importlib.import_module(path.stem).CASES
    return cases


def machine():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    vectors = " with AVX-512" if "avx512f" in text else ""
    return (
        f"{model[1] if model else platform.processor() or platform.machine()}"
        f"{vectors}, {os.cpu_count()} cores; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, astropy "
        f"{astropy.__version__}"
    )


def arguments(cases):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(cases)}")
    parser.add_argument("--repeats", type=int, default=5, help="take the best of these")
    parser.add_argument("--scale", type=float, default=1, help="share of full size")
    parser.add_argument("--folder", help="where to put the files for a while")
    parser.add_argument(
        "--large", action="store_true", help="add the runs on 100 million events"
    )
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in cases]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(cases)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    return options


def main():
    iers.conf.auto_download = False
    cases = all_cases()
    options = arguments(cases)
    print(machine(), end="\n\n")
    print(_ROW.format("Work", "Peer", "Ours", "Theirs", "Result", "Target", "").strip())
    has_failed = False
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        setting = Setting(Path(folder), options.scale, options.repeats, options.large)
        for name in options.cases or cases:
            try:
                for *cells, is_met in cases[name](setting):
                    print(_ROW.format(*cells, _VERDICTS[is_met]).strip(), flush=True)
                    has_failed |= _VERDICTS[is_met] == "MISSED"
            except MismatchError as error:
                print(f"{name}: WRONG. {error}", flush=True)
                has_failed = True
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
