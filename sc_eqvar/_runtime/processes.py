"""Work that holds the GIL, such as drawing, on copies of this process."""

import multiprocessing
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

Result = TypeVar("Result")
_inherited: Sequence[Callable[[], Any]] = ()


def in_forks(tasks: Sequence[Callable[[], Result]], n_processes: int) -> list[Result]:
    """Forks need no imports and no pickled tasks. They are safe only on Linux, in a process with one thread.

    Elsewhere the tasks run here in turn. So they must change nothing in memory that is used later.
    """
    n_processes = min(n_processes, len(tasks))
    if n_processes < 2 or sys.platform != "linux" or threading.active_count() > 1:
        return [task() for task in tasks]
    pool = ProcessPoolExecutor(n_processes, multiprocessing.get_context("fork"), _inherit, (tasks,))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)  # BLAS sees to its idle threads
            results = pool.map(_run, range(len(tasks)))
        return list(results)
    except BrokenProcessPool:  # a fork was killed, as for want of memory
        return [task() for task in tasks]
    finally:
        pool.shutdown(cancel_futures=True)


def _inherit(tasks: Sequence[Callable[[], Any]]) -> None:
    global _inherited
    _inherited = tasks
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C


def _run(number: int) -> Any:
    return _inherited[number]()
