"""Spreads trials over local cores or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from typing import Any

from .trials import Point, run_trials, summarise

_TRIALS_PER_TASK = 25


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle; and a worker must not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ignoring_interrupts() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, signal.SIG_IGN) if is_main else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)


@contextmanager
def workers(count: int | None, scheduler: str | None = None) -> Iterator[Executor]:
    if scheduler is None:
        count = count or len(os.sched_getaffinity(0))
        pool = ProcessPoolExecutor(
            count, multiprocessing.get_context("fork"), _start_worker, (os.getpid(),)
        )
        others = set(multiprocessing.active_children())
        try:
            yield pool
        except BaseException:
            # A second Ctrl-C would break into the shutdown, and leave workers that the exit waits
            # for. So it is ignored, and nothing is waited for: the trials at work are of no use.
            with _ignoring_interrupts():
                for worker in set(multiprocessing.active_children()) - others:
                    worker.kill()
                pool.shutdown(cancel_futures=True)
            raise
        pool.shutdown()
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask: pip install 'dask[distributed]'") from error
    try:
        client = Client(scheduler, timeout=10)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        yield client.get_executor(pure=False)


def measure(
    points: list[Point], trials: int, pool: Executor
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each point's index and summary, as soon as it is complete. Shows a progress bar."""
    from tqdm import tqdm

    firsts = range(0, trials, _TRIALS_PER_TASK)
    tasks = {
        pool.submit(run_trials, point, first, min(_TRIALS_PER_TASK, trials - first)): (index, first)
        for index, point in enumerate(points)
        for first in firsts
    }
    parts: dict[int, dict[int, list[dict[str, Any]]]] = {}
    with tqdm(total=len(points) * trials, unit="trial", mininterval=1) as bar:
        for task in as_completed(tasks):
            index, first = tasks.pop(task)
            done = parts.setdefault(index, {})
            done[first] = task.result()
            bar.update(len(done[first]))
            if len(done) == len(firsts):
                del parts[index]
                yield index, summarise(points[index], [row for at in firsts for row in done[at]])
