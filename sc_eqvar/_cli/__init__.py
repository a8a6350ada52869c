"""The command line: a thin shell on the public interface."""

import gc
import logging
import sys
import warnings
from collections.abc import Sequence
from io import TextIOWrapper

from .._messages import logger
from .arguments import parser
from .wording import in_flags

BAD_INPUT, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, TextIOWrapper):  # redirected output on Windows cannot hold a Greek letter
        sys.stdout.reconfigure(errors="backslashreplace")
    logger.addFilter(_reword)
    # In a process of its own, the garbage collector need not search the libraries' objects, nor any at the exit.
    is_program = argv is None
    try:
        with warnings.catch_warnings():
            import matplotlib

            matplotlib.use("Agg")
            from . import commands, replicate  # only now, so that --help is quick

            if is_program:
                gc.freeze()
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            module = replicate if arguments.command == "replicate" else commands
            return int(getattr(module, arguments.command)(arguments))
    except (ValueError, OSError, MemoryError) as error:
        _say("error", error if str(error) else "Out of memory. Use fewer genes or cells.")
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("error", "Interrupted. No results were written.")
        return INTERRUPTED
    finally:
        logger.removeFilter(_reword)
        if is_program:
            gc.freeze()


def _reword(record: logging.LogRecord) -> bool:
    record.msg = in_flags(str(record.msg))
    return True


def _say(kind: str, message: object) -> None:
    print(f"sc-eqvar: {kind}: {in_flags(' '.join(str(message).split()))}", file=sys.stderr)
