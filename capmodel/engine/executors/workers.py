"""Running independent pieces of work. Results come back in order, whatever ran them."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from capmodel.errors import CapmodelError

Item = TypeVar("Item")
Result = TypeVar("Result")

_BLAS_THREADS = "OPENBLAS_NUM_THREADS"


def allowed_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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

    def threads(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """For work that is mostly in NumPy or Arrow, which release the interpreter. It stays on this machine."""
        with one_blas_thread():
            yield from self._in_order(ThreadPoolExecutor(self.count), job, items)

    def anywhere(
        self, job: Callable[[Item], Result], items: Iterable[Item], folder: Path | None = None
    ) -> Iterator[Result]:
        """As `threads`, but on the cluster if there is one, whose workers must then all see `folder`."""
        if self.scheduler is None:
            return self.threads(job, items)
        from capmodel.engine.executors.cluster import on_cluster

        return on_cluster(self.scheduler, job, items, folder)

    def processes(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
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
        pool = ProcessPoolExecutor(self.count, get_context("spawn"), _adopt, (job,))
        try:
            yield from self._in_order(pool, _run_adopted, items)
        except BrokenProcessPool as error:
            raise CapmodelError(
                "a worker process was lost, perhaps for lack of memory. Try fewer --workers."
            ) from error

    def _in_order(self, pool: Executor, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Only a few items are in hand at once, so memory does not grow with their number."""
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(job, item))
                if len(pending) > 2 * self.count:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


_adopted: list[Callable[[Any], Any]] = []


def _adopt(job: Callable[[Any], Any]) -> None:
    _adopted.append(job)


def _run_adopted(item: Any) -> Any:
    with one_blas_thread():
        return _adopted[0](item)
