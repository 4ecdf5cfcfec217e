"""Running independent pieces of work. Results come back in order, whatever ran them."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

from threadpoolctl import ThreadpoolController

from capmodel.engine.executors.cores import allowed_cores
from capmodel.errors import CapmodelError

if TYPE_CHECKING:
    from capmodel.engine.executors.cluster import Cluster

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLAS_THREADS = "OPENBLAS_NUM_THREADS"
_MOST_PROCESSES_ON_WINDOWS = 61  # a pool there cannot wait on more


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS's own threads would fight the workers, and would make the last bits depend on their number."""
    # SciPy has a BLAS of its own, which the body may be the first to load. It reads this as it does.
    before, os.environ[_BLAS_THREADS] = os.environ.get(_BLAS_THREADS), "1"
    try:
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        if before is None:
            os.environ.pop(_BLAS_THREADS, None)
        elif before != "1":
            os.environ[_BLAS_THREADS] = before


@dataclass(frozen=True)
class Workers:
    count: int = field(default_factory=allowed_cores)
    scheduler: str | None = None  # the address of a Dask cluster
    _cluster: "Cluster | None" = field(default=None, compare=False, repr=False)

    @contextmanager
    def connected(self) -> Iterator[Self]:
        """These workers, with one connection to the scheduler for the whole body, and not one for each call."""
        if self.scheduler is None or self._cluster is not None:
            yield self
            return
        from capmodel.engine.executors.cluster import connect

        with connect(self.scheduler) as cluster:
            yield replace(self, _cluster=cluster)

    def threads(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
        """For work that is mostly in NumPy or Arrow, which release the interpreter. It stays on this machine."""
        with one_blas_thread(), ThreadPoolExecutor(self.count) as pool:
            try:
                yield from self._in_order(pool, job, items)
            finally:
                pool.shutdown(cancel_futures=True)

    def anywhere(
        self,
        job: Callable[[Item], Result],
        items: Iterable[Item],
        *,
        writes_in: Path | None = None,
        reads: Path | None = None,
    ) -> Generator[Result, None, None]:
        """As `threads`, but on the cluster if there is one.

        Args:
            job: it may be run twice on one item, and may go on after the command has stopped.
            items: what it is called with.
            writes_in: a folder to which every worker must be able to write.
            reads: a file that every worker must see with the same content, such as a run's manifest.
        """
        with self.connected() as workers:
            if workers._cluster is None:
                yield from self.threads(job, items)
            else:
                yield from workers._cluster.map(job, items, writes_in, reads)

    def processes(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
        """For work that is mostly in Python, such as refitting. `job` is pickled, once a worker."""
        from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
        from multiprocessing import get_context

        if self.scheduler is not None:
            yield from self.anywhere(job, items)
            return
        if self.count == 1:
            with one_blas_thread():
                yield from map(job, items)
            return
        count = min(self.count, _MOST_PROCESSES_ON_WINDOWS) if sys.platform == "win32" else self.count
        # Under one_blas_thread, so that no worker starts a BLAS thread for every core of the machine.
        with one_blas_thread(), ProcessPoolExecutor(count, get_context("spawn"), _adopt, (job,)) as pool:
            try:
                yield from self._in_order(pool, _run_adopted, items)
            except BrokenProcessPool as error:
                raise CapmodelError(
                    "a worker process was lost, perhaps for lack of memory. Try fewer --workers."
                ) from error
            except BaseException:
                for process in list(pool._processes.values()):  # as `kill_workers` does, from Python 3.14
                    process.kill()
                raise

    def _in_order(self, pool: Executor, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Only a few items are in hand at once, so memory does not grow with their number."""
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(job, item))
            if len(pending) > 2 * self.count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


_adopted: list[Callable[[Any], Any]] = []


def _adopt(job: Callable[[Any], Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and is the command's to answer
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _adopted.append(job)


def _end_with_parent() -> None:
    """A command that is killed cannot stop its workers, which would wait for work for ever."""
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)


def _run_adopted(item: Any) -> Any:
    with one_blas_thread():
        return _adopted[0](item)
