"""The hot loops: C++ by default, or their plain NumPy twins on request."""

import importlib
from typing import Any

from ..model.checks import choice

BACKENDS = {"cpp": "._native", "numpy": ".twins"}


def select(backend: str = "cpp") -> Any:
    """The module that holds the kernels. A failed import is never covered by the other one."""
    return importlib.import_module(BACKENDS[choice("backend", backend, BACKENDS)], __name__)
