"""A lane in a process of its own.

Threads share Python's interpreter lock, so two that each work on a CPI are no faster than one.
Arrays go to the worker through a file in memory, and all else through a pair of sockets. No other
process has either. A worker ends when its socket closes, so none outlives its parent.
"""

import mmap
import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from multiprocessing.connection import Connection, Pipe
from typing import Any

from ..model.gathered import room_for
from .lane import Lane

# Behind a live radio, the receiver must get its share of the cores first.
NICENESS = 2
_PROGRAM = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"
# As it was when the package was found. The working folder may have changed since.
_PATH = [os.path.abspath(folder) for folder in sys.path]
# One BLAS thread; and glibc keeps the memory that one CPI has freed for the next.
_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**26),
}
_CACHE_LINE = 64
# In bytes: a value and its power.
_ROOM_PER_ELEMENT = 12


class WorkerLostError(RuntimeError):
    """Its process has ended."""


class Worker:
    """Takes the arguments of `Lane`, and answers None once it is ready. Each `send` of the
    arguments of `Lane.estimate` then has one answer."""

    def __init__(self, *lane: Any) -> None:
        self._file = _file_in_memory()
        # A limit on the size of files holds for this one too, and should show before any CPI does.
        self._file.truncate(_ROOM_PER_ELEMENT * lane[0].antennas * lane[0].used.size)
        #: Values that lie here when they are sent are not copied.
        self.values = room_for(lane[0], mmap.mmap(self._file.fileno(), 0))
        self.connection, theirs = Pipe()
        shared = theirs.fileno(), self._file.fileno()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable or "", "-c", _PROGRAM, *map(str, shared), *_PATH],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=shared,
                env=os.environ | _ENVIRONMENT,
                start_new_session=True,  # Ctrl-C is the parent's to handle.
            )
        self.send(*lane)

    def send(self, *arguments: Any) -> None:
        arrays: list[pickle.PickleBuffer] = []
        places, end = [], self.values.nbytes
        rest = pickle.dumps(arguments, 5, buffer_callback=arrays.append)
        try:
            for part in [memoryview(rest), *(array.raw() for array in arrays)]:
                if part.obj is self.values:
                    places.append((0, len(part)))
                    continue
                end += -end % _CACHE_LINE
                places.append((end, end + len(part)))
                while part:
                    written = os.pwrite(self._file.fileno(), part, end)
                    part, end = part[written:], end + written
        except OSError as error:
            raise OSError(f"a CPI does not fit a file in memory: {error.strerror}") from None
        try:
            self.connection.send(places)
        except OSError:
            raise self._lost() from None

    def answer(self) -> Any:
        """Waits for it. An error that the lane raised is raised here."""
        try:
            answer, error = self.connection.recv()
        except (EOFError, OSError):
            raise self._lost() from None
        if error:
            raise answer from RuntimeError(f"in the estimator's process:\n{error}")
        return answer

    def _lost(self) -> WorkerLostError:
        return WorkerLostError(f"the estimator's process ended with status {self._process.wait()}")

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self.connection.close()
        self._file.close()


def _file_in_memory() -> Any:
    if hasattr(os, "memfd_create"):
        return open(os.memfd_create("sparse-isac"), "r+b")
    return tempfile.TemporaryFile()


def serve() -> None:
    """The worker's program."""
    connection, file = Connection(int(sys.argv[1])), int(sys.argv[2])
    os.nice(NICENESS)
    memory, lane = memoryview(b""), None
    try:
        while True:
            places = connection.recv()
            if len(memory) < os.fstat(file).st_size:
                memory = memoryview(mmap.mmap(file, 0))
            rest, *arrays = (memory[first:end] for first, end in places)
            try:
                if lane is None:
                    # It keeps these, and the next CPI overwrites the file.
                    lane = Lane(*pickle.loads(rest, buffers=map(bytearray, arrays)))
                    lane.rehearse()
                    answer: Any = None, None
                else:
                    answer = lane.estimate(*pickle.loads(rest, buffers=arrays)), None
            except Exception as error:
                answer = error, traceback.format_exc()
            connection.send(answer)
    except (EOFError, OSError):
        return
