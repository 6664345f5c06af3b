"""Time the package against its peers, and check that their results are equal.

The exit status is 1 if a result differs or a target is missed.
"""

import argparse
import os
import platform
import re
import sys
import tempfile
from pathlib import Path

import astropy
import numpy as np
from cases import CASES, Setting
from measuring import MismatchError

_ROW = "{:<45} {:<16} {:>9} {:>9}  {:<23} {:<25} {}"
_VERDICTS = {True: "met", False: "MISSED", None: ""}


def machine():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    return (
        f"{model[1] if model else platform.processor() or platform.machine()}"
        f"{' with AVX-512' * ('avx512f' in text)}, {os.cpu_count()} cores; Python "
        f"{platform.python_version()}, NumPy {np.__version__}, astropy "
        f"{astropy.__version__}"
    )


def arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--repeats", type=int, default=7, help="take the best of these")
    parser.add_argument("--scale", type=float, default=1, help="share of full size")
    parser.add_argument("--folder", help="where to put 4 GB of files for a while")
    options = parser.parse_args()
    if unknown := [name for name in options.cases if name not in CASES]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(CASES)}")
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")
    return options


def main():
    options = arguments()
    print(machine(), end="\n\n")
    print(_ROW.format("Work", "Peer", "Ours", "Theirs", "Result", "Target", "").strip())
    has_failed = False
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        setting = Setting(Path(folder), options.scale, options.repeats)
        for name in options.cases or CASES:
            try:
                for *cells, is_met in CASES[name](setting):
                    print(_ROW.format(*cells, _VERDICTS[is_met]).strip(), flush=True)
                    has_failed |= _VERDICTS[is_met] == "MISSED"
            except MismatchError as error:
                print(f"{name}: WRONG. {error}", flush=True)
                has_failed = True
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
