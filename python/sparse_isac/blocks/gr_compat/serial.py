"""Reports to and from PMTs, by way of PMT's serial form.

PMT's Python interface takes several calls for each value, which for a report of ten targets is
about 4 ms there and back. Its serial form, which GNU Radio sends between machines and so keeps
fixed, takes one call. `bindings/serial.cc` writes and reads that. Both functions raise a TypeError
for a value that holds something that JSON could not.
"""

import importlib
from typing import Any

import pmt

_native = importlib.import_module("...kernels._native", __package__)


def plain_to_pmt(value: Any) -> Any:
    return pmt.deserialize_str(_native.to_serial(value))


def plain_from_pmt(message: Any) -> Any:
    return _native.from_serial(pmt.serialize_str(message))
