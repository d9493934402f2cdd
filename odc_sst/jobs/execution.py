"""Run tasks with a bounded number in flight, so that memory does not grow with the job."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

Task = TypeVar("Task")
Result = TypeVar("Result")

# Called with the number of tasks done and the number in all.
Progress = Callable[[int, int], None]

MAX_DEFAULT_WORKERS = 6  # each holds about 200 MB


def no_progress(done: int, total: int) -> None:
    """For callers that show none."""


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MAX_DEFAULT_WORKERS)


def run_tasks(
    work: Callable[[Task], Result], tasks: Iterable[Task], workers: int | None
) -> Iterator[tuple[Task, Result | Exception]]:
    """Each task with its result or its error, as they finish.

    Threads are enough: GDAL, NumPy and our kernels all release the interpreter lock.
    """
    workers = workers or default_workers()
    waiting = iter(tasks)
    running: dict[Future[Result], Task] = {}
    with threadpool_limits(1), ThreadPoolExecutor(workers) as pool:
        try:
            while True:
                running |= {
                    pool.submit(work, t): t for t in islice(waiting, 2 * workers - len(running))
                }
                if not running:
                    return
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    error = future.exception()
                    yield (
                        running.pop(future),
                        error if isinstance(error, Exception) else future.result(),
                    )
        finally:
            pool.shutdown(cancel_futures=True)
