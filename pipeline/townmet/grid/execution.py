"""Running the graphs, on local threads or a cluster, and moving finished years into place."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.threaded
from dask.delayed import Delayed

from townmet.archive.planning import YearPlan
from townmet.common.errors import InputError, TownmetError, require_extra
from townmet.common.files import move_into_place, write_failure
from townmet.common.progress import Progress
from townmet.grid.graph import YearResult, task

_MOST_THREADS = 8  # by default; more only wait for each other
# The size of one batch, which bounds the memory and what an interruption loses.
_TARGET_YEARS_PER_THREAD = 36_000


class Workers(NamedTuple):
    compute: Callable[..., Any]  # gives the results of dask tasks
    threads: int

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Sequence[Any]:
        return self.compute(*(task(function.__name__, function, item)() for item in items))


@contextmanager
def start_workers(workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Local threads, or the cluster at the address `scheduler`."""
    if workers is not None and (scheduler or workers < 1):
        raise InputError("Give --workers as 1 or more, or --scheduler, but not both.")
    if scheduler:
        with _cluster(scheduler) as client:
            compute = partial(dask.compute, scheduler=client, optimize_graph=False)
            yield Workers(compute, sum(client.nthreads().values()))
        return
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    threads = workers or min(cores, _MOST_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        # Given the scheduler by name, dask would import `distributed` to look for a client.
        compute = partial(dask.compute, scheduler=dask.threaded.get, pool=pool)
        yield Workers(partial(compute, optimize_graph=False), threads)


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


def write_years(
    plans: Sequence[YearPlan],
    graph_of: Callable[[YearPlan], Delayed],
    targets: int,
    workers: Workers,
    progress: Progress,
) -> list[YearResult]:
    """Only this process, which holds the lock, renames files: a stray worker cannot change one."""
    size = max(1, workers.threads * _TARGET_YEARS_PER_THREAD // max(7000, targets))
    results: list[YearResult] = []
    for start in range(0, len(plans), size):
        progress("Gridding", start, len(plans))
        batch = plans[start : start + size]
        for plan, result in zip(batch, workers.compute(*map(graph_of, batch)), strict=True):
            try:
                if result.partial:
                    move_into_place(result.partial, plan.path)
            except OSError as error:
                raise write_failure(plan.path, error) from error
            results.append(result)
    progress("Gridding", len(plans), len(plans))
    return results
