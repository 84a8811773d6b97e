"""Puts `ownership` in place as soon as GNU Radio is imported, before or after this package.

Importing it with the first block would be too late: in `top.connect(si.Mapper(w), ...)`, Python has
looked `connect` up by then. Importing GNU Radio at once would load NumPy before the command line
has chosen its threads, and would break `doctor` where it is needed most.
"""

import importlib
import importlib.util
import sys
from typing import Any

_RUNTIME = "gnuradio.gr"


def _wrap_connect() -> None:
    importlib.import_module(".ownership", __package__)


class _Finder:
    def find_spec(self, name: str, *_: Any) -> Any:
        if name != _RUNTIME:
            return None
        # A new list, since Python is going through the old one.
        sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
        spec: Any = importlib.util.find_spec(name)
        if spec is not None:
            load = spec.loader.exec_module

            def load_and_wrap(module: Any) -> None:
                load(module)
                _wrap_connect()

            spec.loader.exec_module = load_and_wrap
        return spec


def wrap_connect_in_time() -> None:
    if _RUNTIME in sys.modules:
        _wrap_connect()
    else:
        sys.meta_path.insert(0, _Finder())  # type: ignore[arg-type]
