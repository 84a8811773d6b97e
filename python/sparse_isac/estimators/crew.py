"""The lanes that share a stream's CPIs: one in this process, and workers once that is too slow."""

import os
import select
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.gathered import Gathered, room_for
from ..model.layout import Layout
from .base import Options
from .lane import Lane
from .result import Result
from .worker import Worker, WorkerLostError

# A worker takes about this long to start, in s. One is added each time that CPIs have waited for
# as long, so a short run has none, and no run loses more than it could have gained.
START_S = 0.25
_MOST_WORKERS = 4


@dataclass
class _Job:
    tag: dict[str, Any]
    worker: Worker | None
    #: For the lane in this process.
    arguments: tuple[Gathered, Options, str | None] | None = None
    result: Result | ValueError | None = None


class Crew:
    """Results come in the order of the CPIs. Without `may_hire`, all work is done in `collect`.
    The other arguments are those of `Lane`."""

    def __init__(
        self, layout: Layout, method: str, options: Options, follows_zeros: bool, may_hire: bool
    ) -> None:
        self._plan = layout, method, options, follows_zeros
        self.lane, self._values = Lane(*self._plan), room_for(layout)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 1
        self._most = min(cores, _MOST_WORKERS) * (may_hire and cores > 1)
        self._jobs: deque[_Job] = deque()
        self._workers: list[Worker] = []
        self._starting: Worker | None = None
        self._waited_s = 0.0
        #: Why no worker could be started, if none could.
        self.trouble: str | None = None

    @property
    def is_at_work(self) -> bool:
        return bool(self._jobs)

    @property
    def has_room(self) -> bool:
        return self._idle() is not None if self._workers else not self._jobs

    def _idle(self) -> Worker | None:
        busy = [job.worker for job in self._jobs if job.result is None]
        return next((worker for worker in self._workers if worker not in busy), None)

    def room(self) -> np.ndarray:
        """For the next CPI's values. What is gathered there needs no further copy."""
        return worker.values if (worker := self._idle()) else self._values

    def give(self, cpi: Gathered, options: Options, picture: str | None) -> None:
        """There must be room. Until there is again, the CPI's values must stay as they are."""
        self._hire(is_urgent=bool(cpi.tag.get("live")) and not self._workers)
        if worker := next((own for own in self._workers if own.values is cpi.values), self._idle()):
            worker.send(cpi, options)
        self._jobs.append(_Job(cpi.tag, worker, None if worker else (cpi, options, picture)))

    def _hire(self, is_urgent: bool) -> None:
        try:
            if self._starting and self._starting.connection.poll():
                self._starting.answer()
                self._workers.append(self._starting)
                self._starting, self._waited_s = None, 0.0
            elif not self._starting and len(self._workers) < self._most:
                if is_urgent or self._waited_s >= START_S:
                    self._starting = Worker(*self._plan)
        except (OSError, WorkerLostError) as error:
            if self._starting:
                self._starting.close()
            self._starting, self._most, self.trouble = None, 0, str(error)

    def collect(
        self, patience_s: float | None, holds_up: bool = False
    ) -> Iterator[tuple[Result | ValueError, dict[str, Any]]]:
        """Waits so long for any result, and gives those that are due, with their tags.
        `holds_up`: the next CPI is waiting for room."""
        began, open_ = time.monotonic(), [job for job in self._jobs if job.result is None]
        if open_ and open_[0].arguments:
            open_[0].result, holds_up = self.lane.estimate(*open_[0].arguments), True
        elif open_:
            poll = select.poll()
            for worker in filter(None, (job.worker for job in open_)):
                poll.register(worker.connection, select.POLLIN)
            ready = dict(poll.poll(patience_s and 1e3 * patience_s))
            for job in open_:
                if job.worker and job.worker.connection.fileno() in ready:
                    job.result = job.worker.answer()
        self._waited_s += (time.monotonic() - began) * holds_up
        while self._jobs and (result := self._jobs[0].result) is not None:
            yield result, self._jobs.popleft().tag

    def dismiss(self) -> None:
        """Ends the workers, and forgets what they were doing."""
        for worker in filter(None, [*self._workers, self._starting]):
            worker.close()
        self._jobs.clear()
        self._workers, self._starting, self._waited_s = [], None, 0.0
