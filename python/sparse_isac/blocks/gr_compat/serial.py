"""Reports to and from PMTs, by way of PMT's serial form.

PMT's Python interface takes several calls for each value, which for a report of ten targets is
about 4 ms there and back. Its serial form, which GNU Radio sends between machines and so keeps
fixed, takes one call and under half a millisecond.
"""

import struct
from functools import lru_cache
from typing import Any

import pmt

# From pmt_serial_tags.h. A dict is a chain of its own tag, a pair of key and value, and the rest.
_TRUE, _FALSE, _SYMBOL, _INT32, _DOUBLE, _, _NULL, _PAIR, _VECTOR, _DICT = range(10)
_INT64 = 13
_CONSTANTS = {True: bytes([_TRUE]), False: bytes([_FALSE]), None: bytes([_NULL])}
_double, _int64, _int32, _length = (struct.Struct(f">B{code}") for code in "dqiI")


class NotPlainError(Exception):
    """The value holds something that JSON could not."""


@lru_cache(maxsize=256)
def _symbol(text: str) -> bytes:
    return struct.pack(">BH", _SYMBOL, len(encoded := text.encode())) + encoded


@lru_cache(maxsize=256)
def _key(text: str) -> bytes:
    return bytes([_DICT, _PAIR]) + _symbol(text)


def _written(value: Any) -> bytes:
    if isinstance(value, float):
        return _double.pack(_DOUBLE, value)
    if value is None or isinstance(value, bool):
        return _CONSTANTS[value]
    if isinstance(value, dict):
        return (
            b"".join([_key(key) + _written(entry) for key, entry in value.items()])
            + _CONSTANTS[None]
        )
    if isinstance(value, list | tuple):
        return _length.pack(_VECTOR, len(value)) + b"".join(map(_written, value))
    if isinstance(value, int):
        return _int64.pack(_INT64, value)
    if isinstance(value, str):
        return _symbol(value)
    raise NotPlainError


def _read(data: bytes, at: int) -> tuple[Any, int]:
    """The value that begins there, and where the next one does."""
    tag = data[at]
    if tag == _DOUBLE:
        return _double.unpack_from(data, at)[1], at + _double.size
    if tag in (_NULL, _TRUE, _FALSE):
        return None if tag == _NULL else tag == _TRUE, at + 1
    if tag == _DICT:
        entries = {}
        while data[at] == _DICT and data[at + 1] == _PAIR and data[at + 2] == _SYMBOL:
            end = at + 5 + (data[at + 3] << 8 | data[at + 4])
            key = data[at + 5 : end].decode()
            entries[key], at = _read(data, end)
        if data[at] == _NULL:
            return entries, at + 1
    elif tag == _VECTOR:
        listed = [None] * _length.unpack_from(data, at)[1]
        at += _length.size
        for i in range(len(listed)):
            listed[i], at = _read(data, at)
        return listed, at
    elif tag in (_INT32, _INT64):
        form = _int32 if tag == _INT32 else _int64
        return form.unpack_from(data, at)[1], at + form.size
    elif tag == _SYMBOL:
        end = at + 3 + (data[at + 1] << 8 | data[at + 2])
        return data[at + 3 : end].decode(), end
    raise NotPlainError


def plain_to_pmt(value: Any) -> Any:
    return pmt.deserialize_str(_written(value))


def plain_from_pmt(message: Any) -> Any:
    return _read(pmt.serialize_str(message), 0)[0]
