"""Run a scan's tasks on threads or on a Dask cluster, a bounded number at a time."""

import warnings
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

from .._runtime.threads import Monitor
from .task import Rows, Task, failed_rows, run_tasks

QUEUED_PER_THREAD = 16  # keeps workers busy while the next cell type is read
QUEUED_BYTES_PER_THREAD = 2**26


class Sent(NamedTuple):
    """What is remembered of a batch. Holding its tasks would keep their memory after they are done."""

    groups: list[list[str]]  # of each task
    n_bytes: int
    receive: Callable[[list[Rows]], None]


class Workers:
    def __init__(self, client: Any, n_threads: int) -> None:
        self._client, self._n_threads, self._monitor = client, n_threads, Monitor()
        self._pending: dict[Future[list[Rows]], Sent] = {}
        if client is None:
            self._executor: Any = ThreadPoolExecutor(n_threads, thread_name_prefix="sc_eqvar")
        elif hasattr(client, "get_executor"):
            self._executor = client.get_executor(pure=False)
        else:
            raise ValueError(f"`client` must be a dask.distributed.Client, not a {type(client).__name__}.")

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            while self._pending and error_type is None:
                self._collect(timeout=0.1)
        finally:
            self._monitor.stopped = True
            for future in self._pending:
                future.cancel()
            self._executor.shutdown(wait=False)

    def submit(self, tasks: list[Task], receive: Callable[[list[Rows]], None]) -> None:
        """`receive` is called later, on the calling thread."""
        if self._client is None:
            future = self._executor.submit(run_tasks, tasks, self._monitor)
        else:
            with warnings.catch_warnings():
                # The data travels inside the task on purpose: scattered data would die with its worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                future = self._executor.submit(run_tasks, tasks)
        self._pending[future] = Sent([task.groups for task in tasks], sum(task.n_bytes for task in tasks), receive)
        self._collect(timeout=0)
        while self._is_full:
            self._collect(timeout=0.1)
            if self._client is not None:  # a cluster can grow while the scan runs
                self._n_threads = max(1, sum(self._client.nthreads().values()))

    @property
    def _is_full(self) -> bool:
        n_bytes = sum(sent.n_bytes for sent in self._pending.values())
        return max(len(self._pending) / QUEUED_PER_THREAD, n_bytes / QUEUED_BYTES_PER_THREAD) >= self._n_threads

    def _collect(self, timeout: float) -> None:
        for future in wait(self._pending, timeout, FIRST_COMPLETED).done:
            sent = self._pending.pop(future)
            try:
                rows = future.result()
            except CancelledError:
                raise
            except Exception as error:  # the task killed every worker that tried it
                rows = [failed_rows(groups, error) for groups in sent.groups]
            sent.receive(rows)
