"""A map over this machine's cores, or over an existing Dask cluster."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from typing import TypeVar

from uclf_checker.errors import InputError
from uclf_control import values

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 60


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Result]]:
    """Yield (i, function(item i)) as each is done, in no fixed order.

    `workers` counts local processes: by default one a core, and with 1 the work stays in this
    process. `scheduler` is a Dask cluster's address. Items are drawn only as they are needed.
    """
    if workers is not None:
        values.whole("workers", workers, 1)
    if scheduler is not None:
        return _on_cluster(function, enumerate(items), scheduler)
    return _on_cores(function, enumerate(items), workers)


def _on_cores(
    function: Callable[[Item], Result], items: Iterator[tuple[int, Item]], workers: int | None
) -> Iterator[tuple[int, Result]]:
    import joblib

    # No more processes than items, since each takes a second to start.
    first = list(itertools.islice(items, workers or joblib.cpu_count()))
    tasks = (joblib.delayed(_tagged)(function, *entry) for entry in itertools.chain(first, items))
    pool = joblib.Parallel(max(1, len(first)), return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(tasks)
    except BrokenExecutor:
        raise InputError("a worker was killed, perhaps for lack of memory. Use fewer.") from None


def _tagged(function: Callable[[Item], Result], index: int, item: Item) -> tuple[int, Result]:
    return index, function(item)


def _on_cluster(
    function: Callable[[Item], Result], items: Iterator[tuple[int, Item]], scheduler: str
) -> Iterator[tuple[int, Result]]:
    """The scheduler hands the tasks of a lost worker to another, so no result is lost."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'uclf[cluster]'") from None
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise InputError(f"the cluster at {scheduler} has no workers. Start some.") from None
        running = as_completed(loop=client.loop)
        while True:
            room = 3 * max(1, sum(client.nthreads().values())) - running.count()
            for index, item in itertools.islice(items, max(room, 0)):
                running.add(client.submit(_tagged, function, index, item, pure=False))
            if running.is_empty():
                return
            try:
                yield next(running).result()
            except (KilledWorker, CancelledError) as error:
                raise InputError(f"the cluster at {scheduler} gave up: {error}") from None
