"""The examples on the manual's page for the command line."""

import doctest
import re
import shlex
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "cli.rst"


def test_every_example_prints_what_the_page_shows(run):
    text = PAGE.read_text(encoding="utf-8")
    examples = re.findall(r"^    \$ fitswcs (.*)\n((?:    [^$].*\n)*)", text, re.M)
    assert len(examples) == text.count("$ fitswcs")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for words, shown in examples:
        _, out, err = run(*shlex.split(words))
        assert doctest.OutputChecker().check_output(shown, out + err, flags), out + err
