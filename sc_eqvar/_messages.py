"""How the package talks to its user: the log, warnings and progress bars."""

import logging
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class ConvergenceWarning(UserWarning):
    """The chains did not agree, so the edge probabilities depend on the seed."""


class DataWarning(UserWarning):
    """Something about the data limits what the result can say."""


class _FallbackHandler(logging.Handler):
    """Prints to standard error, unless the application has set up logging of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if not logging.getLogger().handlers:
            print(self.format(record), file=sys.stderr)


logger = logging.getLogger("sc_eqvar")
logger.addHandler(_FallbackHandler())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def progress_bar(description: str, *, total: int | None, unit: str, show: bool = True) -> Any:
    """A bar that appears after two seconds in a terminal or a notebook, and never in a log file."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then falls back to text
        from tqdm.auto import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    visible = show and watched and logger.isEnabledFor(logging.INFO)
    scaled = total is None or total > 10_000

    class Bar(tqdm):
        monitor_interval = 0  # or tqdm leaves a thread running for good

    return Bar(desc=description, total=total, unit=unit, unit_scale=scaled, delay=2, leave=False, disable=not visible)


def listing(items: Iterable[object], limit: int = 8) -> str:
    """Quote the first few items for a message."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest if names else "none"


class Notes:
    """What a run decided and what limits it. Both are stored with the result, and said unless `quiet`."""

    def __init__(self, *, quiet: bool = False, warnings_first: bool = False) -> None:
        """With `warnings_first`, decisions are logged only by `say_decisions`."""
        self.decisions: list[str] = []
        self.caveats: list[str] = []
        self.warnings: list[str] = []  # those of the caveats that are Python warnings
        self._quiet, self._warnings_first = quiet, warnings_first

    def decide(self, message: str) -> None:
        self.decisions.append(message)
        if not (self._quiet or self._warnings_first):
            logger.info(message)

    def say_decisions(self) -> None:
        for message in self.decisions:
            logger.info(message)

    def caution(self, message: str) -> None:
        """A limit of a valid result, which is logged."""
        self.caveats.append(message)
        if not self._quiet:
            logger.warning(message)

    def warn(self, message: str, category: type[Warning] = DataWarning) -> None:
        """A reason to doubt the result, which is a Python warning."""
        self.caveats.append(message)
        self.warnings.append(message)
        if not self._quiet:
            warn(message, category)


def listed(names: list[str], limit: int = 3, separator: str = ", ") -> str:
    names = names if len(names) <= limit else [*names[:limit], f"{len(names) - limit} more"]
    return " and ".join(filter(None, [separator.join(names[:-1]), *names[-1:]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
