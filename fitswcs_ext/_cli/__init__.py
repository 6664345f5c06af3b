"""The ``fitswcs`` command."""

import os
import sys
import warnings
from collections.abc import Sequence

from .arguments import parse
from .boosting import boost
from .converting import convert
from .demo import demo
from .imaging import image
from .inspecting import check, info
from .terminal import complain, show_warning
from .world_columns import coords

_COMMANDS = {
    command.__name__: command
    for command in (info, check, convert, coords, image, boost, demo)
}
_INTERRUPTED, _PIPE_CLOSED = 130, 141  # what a shell reports for those signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and give its exit status."""
    options = parse(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.showwarning = show_warning
            status = _COMMANDS[options.command](options)
            if sys.stdout:
                sys.stdout.flush()
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Or Python's own last flush would print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        complain(error)
        return 1
    return status
