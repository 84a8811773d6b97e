"""Reports on stdout, as tables or as JSON Lines."""

import json
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from ..estimators.tables import Report, report_lines
from . import say

_PROGRESS_S = 3.0


@contextmanager
def own_stdout() -> Iterator[TextIO]:
    """Stdout for our lines alone. GNU Radio and UHD print there too, so they go to stderr."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with open(saved, "w", buffering=1, closefd=False) as out:
            yield out
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


class Printer:
    """`interval_s` thins out the tables, for a person watching a radio. JSON is never thinned."""

    def __init__(self, out: TextIO, as_json: bool, interval_s: float = 0) -> None:
        self._out, self._as_json, self._interval_s = out, as_json, interval_s
        self._due, self._has_thinned = 0.0, False

    def __call__(self, report: Report) -> None:
        if self._as_json:
            print(json.dumps(report), file=self._out)
        elif time.monotonic() >= self._due:
            self._due = time.monotonic() + self._interval_s
            print(*report_lines(report), sep="\n", file=self._out)
        elif not self._has_thinned:
            self._has_thinned = True
            say(
                f"only one CPI in every {self._interval_s:g} s is printed; --json and --log have "
                "them all"
            )


class Progress:
    """Says now and then how far a long job is. A bar would be torn up by the tables."""

    def __init__(self, what: str) -> None:
        self._what, self._began = what, time.monotonic()
        self._due = self._began + _PROGRESS_S

    def __call__(self, share: float) -> None:
        if (now := time.monotonic()) >= self._due and 0 < share < 1:
            self._due = now + _PROGRESS_S
            left_s = (now - self._began) * (1 - share) / share
            say(f"{share:.0%} of the {self._what} is done; about {left_s:.0f} s to go")
