"""Where work runs: on local threads, or on a dask cluster.

All of townmet's threads start here, so that `--workers` bounds them.
"""

import ctypes
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple, TypeVar

from townmet.common.errors import InputError, TownmetError, require_extra

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_THREADS = 8  # by default; more only wait for each other

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


class Workers(NamedTuple):
    # Starts a function. Its last arguments may be other tasks, which stand for their results.
    submit: Callable[..., Future]
    threads: int
    tasks_ahead: int  # that keep them busy. Each holds memory

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return [task.result() for task in [self.submit(function, item) for item in items]]


# The local threads that the work in hand has started. On one of them, there are no further ones.
_LOCAL: ContextVar[Workers | None] = ContextVar("local workers", default=None)


@contextmanager
def start_workers(workers: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """Local threads, or the cluster at the address `scheduler`. One worker is this thread."""
    if workers is not None and (scheduler or workers < 1):
        raise InputError("Give --workers as 1 or more, or --scheduler, but not both.")
    if scheduler:
        with _cluster(scheduler) as client:
            threads = sum(client.nthreads().values())
            yield Workers(partial(_on_cluster, client), threads, 4 * threads)
        return
    threads = workers or min(_cores(), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads, initializer=_LOCAL.set, initargs=(_THIS_THREAD,))
    local = Workers(lambda *task: pool.submit(_with_results, *task), threads, threads + 1)
    before = _LOCAL.set(chosen := local if threads > 1 else _THIS_THREAD)
    try:
        yield chosen
    finally:
        _LOCAL.reset(before)
        pool.shutdown(cancel_futures=True)


def on_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """Give the function's result for each item in order, working a few items ahead.

    It uses the threads of the run that is going on, or else starts one for each core.
    """
    with ExitStack() as stack:
        workers = _THIS_THREAD if len(items) < 2 else _LOCAL.get()
        if workers is None:
            threads = min(_cores(), _MOST_THREADS)
            pool = ThreadPoolExecutor(threads, initializer=_LOCAL.set, initargs=(_THIS_THREAD,))
            stack.callback(pool.shutdown, cancel_futures=True)
            workers = Workers(pool.submit, threads, threads)
        for task in ahead((workers.submit(function, item) for item in items), workers.tasks_ahead):
            yield task.result()


def ahead(items: Iterable[_Item], count: int) -> Iterator[_Item]:
    """The same items, each given once `count` more have been made."""
    waiting: deque[_Item] = deque()
    for item in items:
        waiting.append(item)
        if len(waiting) > count:
            yield waiting.popleft()
    while waiting:
        yield waiting.popleft()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future:
    task: Future = Future()
    task.set_result(_with_results(function, *arguments))
    return task


_THIS_THREAD = Workers(_at_once, 1, 0)


def _with_results(function: Callable[..., Any], *arguments: Any) -> Any:
    """Tasks start in order, so those that this one waits for have started already."""
    return function(*(each.result() if isinstance(each, Future) else each for each in arguments))


def _on_cluster(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    """Binding the constants keeps dask from searching them for tasks."""
    from distributed import Future as Task

    tasks = [each for each in arguments if isinstance(each, Task)]
    bound = partial(_on_a_worker, function, *arguments[: len(arguments) - len(tasks)])
    return client.submit(bound, *tasks, key=f"{function.__name__}-{os.urandom(8).hex()}")


def _on_a_worker(function: Callable[..., Any], *arguments: Any) -> Any:
    keep_freed_memory()  # dask starts its workers with the opposite setting
    return function(*arguments)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    require_extra("cluster", "distributed")
    import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {address} is not an address such as tcp://HOST:8786: {error}"
        ) from None
    except OSError as error:
        raise TownmetError(f"No dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
            yield client
        except (TimeoutError, distributed.KilledWorker, distributed.CancelledError) as error:
            raise TownmetError(
                f"The cluster at {address} could not do the work: {error}"
            ) from error


# Memory


def keep_freed_memory() -> None:
    """Handing memory back to the system, and asking for it again, can double the time."""
    with suppress(OSError, AttributeError, TypeError):  # only glibc has the setting
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
