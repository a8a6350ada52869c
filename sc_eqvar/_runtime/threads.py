"""Run work on threads, with a progress bar, so that Ctrl-C stops it promptly."""

import ctypes
import platform
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
# A job yields rounds of tasks that may run side by side, is sent their results, and returns its own.
Job: TypeAlias = Generator[Sequence[Callable[[], Any]], list[Any], Result]


class Monitor:
    """Shared by the tasks of one call: counts their steps and tells them when to give up."""

    def __init__(self, parent: "Monitor | None" = None) -> None:
        """It stops when its `parent` does, but counts its own steps."""
        self._parent = parent
        self.n_steps = 0
        self.status = ""
        self.stopped = False
        self._lock = threading.Lock()

    def check_in(self, n_steps: int = 0) -> None:
        if self.stopped or (self._parent is not None and self._parent.stopped):
            raise CancelledError
        with self._lock:
            self.n_steps += n_steps


class _BlasLimit:
    """The limit is process-wide, so the first to enter sets it and the last to leave lifts it."""

    lock = threading.Lock()
    n_holders = 0
    controller: Any = None
    limiter: Any = None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keeps sums identical whatever the number of cores, and leaves the cores to our own threads."""
    with _BlasLimit.lock:
        if _BlasLimit.controller is None:
            import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)

            _BlasLimit.controller = ThreadpoolController()
        if _BlasLimit.n_holders == 0:
            _BlasLimit.limiter = _BlasLimit.controller.limit(limits=1, user_api="blas")
        _BlasLimit.n_holders += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.n_holders -= 1
            if _BlasLimit.n_holders == 0:
                _BlasLimit.limiter.restore_original_limits()


def run_here(job: Job[Result]) -> Result:
    """Run one job on the calling thread."""
    try:
        tasks = next(job)
        while True:
            tasks = job.send([task() for task in tasks])
    except StopIteration as finished:
        return finished.value


def run_jobs(
    jobs: Iterable[Job[Result]], n_threads: int, monitor: Monitor, bar: Any, max_jobs: int | None = None
) -> list[Result]:
    """Run jobs on one pool. To bound their memory, no more run at a time than `max_jobs`, or than there are threads.

    A job's own code runs on the calling thread, and its tasks on the pool.
    """
    waiting = enumerate(jobs)
    active: dict[int, tuple[Job[Result], list[Future[Any]]]] = {}
    results: dict[int, Result] = {}
    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="sc_eqvar")

    def resume(index: int, job: Job[Result], outcomes: Any) -> None:
        try:
            active[index] = job, [pool.submit(task) for task in job.send(outcomes)]
        except StopIteration as finished:
            results[index] = finished.value

    try:
        with bar, single_threaded_blas():
            while True:
                while len(active) < min(n_threads, max_jobs or n_threads) and (numbered := next(waiting, None)):
                    resume(*numbered, None)
                if not active:
                    return [results[index] for index in range(len(results))]
                # A round that ended since the last look has nothing left to wait for.
                if not any(all(task.done() for task in tasks) for _, tasks in active.values()):
                    running = [task for _, tasks in active.values() for task in tasks if not task.done()]
                    wait(running, timeout=0.1, return_when=FIRST_COMPLETED)
                for index, (job, tasks) in list(active.items()):
                    for task in tasks:
                        if task.done():
                            task.result()  # an error need not wait for the rest of its round
                    if all(task.done() for task in tasks):
                        del active[index]
                        resume(index, job, [task.result() for task in tasks])
                if not bar.disable:
                    bar.set_postfix_str(monitor.status, refresh=False)
                    bar.update(monitor.n_steps - bar.n)
    finally:
        monitor.stopped = True
        pool.shutdown(wait=False, cancel_futures=True)


def as_job(task: Callable[[], Result]) -> Job[Result]:
    (result,) = yield [task]
    return result


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed for that thread alone, so the threads' peaks would add up."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)
