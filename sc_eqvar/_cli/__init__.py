"""The command line: a thin shell on the public interface."""

import sys
import warnings
from collections.abc import Sequence

from .arguments import in_flags, parser

BAD_INPUT, INTERRUPTED = 1, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            import matplotlib

            matplotlib.use("Agg")
            from . import commands  # only now, so that --help is quick

            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return int(getattr(commands, arguments.command)(arguments))
    except (ValueError, OSError, MemoryError) as error:
        _say("error", error if str(error) else "Out of memory. Use fewer genes or cells.")
        return BAD_INPUT
    except KeyboardInterrupt:
        _say("error", "Interrupted. No results were written.")
        return INTERRUPTED


def _say(kind: str, message: object) -> None:
    print(f"sc-eqvar: {kind}: {in_flags(' '.join(str(message).split()))}", file=sys.stderr)
