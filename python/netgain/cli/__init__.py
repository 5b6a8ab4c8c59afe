"""The `netgain` command."""

import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout

from .._errors import ClusterError, ConvergenceError, InputError
from ..files._disk import standard_stream
from ..files._documents import to_json
from ._arguments import parser
from ._progress import Progress, notices

__all__ = ["main"]

_NO_RESULT, _BAD_INPUT = 1, 2
_STANDARD_OUTPUT = 1


def _complain(message: str, error: BaseException) -> None:
    """The error's notes say what was kept."""
    print(f"netgain: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit code: 0 done, 1 no usable result, 2 bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal that lacks Greek letters must not cost the result.
            stream.reconfigure(errors="backslashreplace")
    options = parser().parse_args(arguments)
    written = [getattr(options, flag, None) for flag in ("output", "csv")]
    is_piped = any(standard_stream(path) == _STANDARD_OUTPUT for path in written if path)
    try:
        # Ray prints a cluster's troubles on standard output, which belongs to the result.
        with redirect_stdout(sys.stderr), notices(), Progress() as options.progress:
            outcome = options.verb(options)
            shown = to_json(outcome.fields()) if options.json else outcome.text() + "\n"
        # A file on standard output must be all that is there.
        print(shown, end="", flush=True, file=sys.stderr if is_piped else sys.stdout)
    except (InputError, ClusterError, ConvergenceError) as error:
        _complain(str(error), error)
        return _BAD_INPUT if isinstance(error, InputError) else _NO_RESULT
    except (KeyboardInterrupt, MemoryError) as error:
        _complain("interrupted" if isinstance(error, KeyboardInterrupt) else "out of memory", error)
        return _NO_RESULT
    except BrokenPipeError:
        # The reader has left, as `head` does; this keeps Python from complaining at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0 if outcome.usable else _NO_RESULT
