"""Every PMT key and port name, and the conversion of messages to and from Python."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pmt

from ..model.device_time import DeviceTime
from .gr_compat.memory import as_array
from .gr_compat.serial import plain_from_pmt, plain_to_pmt

symbol = lru_cache(maxsize=256)(pmt.intern)

CPI_TAG = symbol("cpi_start")
WEIGHTS_TAG = symbol("weights")
GATES_TAG = symbol("gates")
SESSION_TAG = symbol("session")
SPECTROGRAM_TAG = symbol("spectrogram")
LAGS_TAG = symbol("lags")
DETECTIONS_PORT = symbol("detections")
TRACKS_PORT = symbol("tracks")
TARGETS_PORT = symbol("targets")
ALLOCATION_PORT = symbol("allocation")
SENT_PORT = symbol("sent")
STATUS_PORT = symbol("status")
CLOCK_PORT = symbol("clock")
SYSTEM_PORT = symbol("system")

# These belong to gr-uhd.
RX_TIME, RX_RATE, RX_FREQ = symbol("rx_time"), symbol("rx_rate"), symbol("rx_freq")
TX_TIME, TX_SOB, TX_EOB = symbol("tx_time"), symbol("tx_sob"), symbol("tx_eob")
ASYNC_PORT = symbol("async_msgs")
_ASYNC_MESSAGE, _EVENT_CODE = symbol("uhd_async_msg"), symbol("event_code")
_LATE = pmt.list1(symbol("time_error"))
# Ours: signs the tags of an emulated radio whose clock does not wait.
FREE_RUNNING_RADIO = "free_running_radio"
# Ours: marks an event as the burst timer's report of a CPI that it skipped.
SKIPPED = symbol("skipped")

# The kinds of array that travel as uniform vectors: how to make one, and how to know one.
_VECTORS = {
    np.uint8: (pmt.make_u8vector, pmt.is_u8vector),
    np.float32: (pmt.make_f32vector, pmt.is_f32vector),
    np.float64: (pmt.make_f64vector, pmt.is_f64vector),
    np.complex64: (pmt.make_c32vector, pmt.is_c32vector),
}


def _elements(vector: Any, kind: type) -> np.ndarray:
    """The vector's own memory. PMT's converters go through a Python object for each element."""
    count = pmt.length(vector)
    if not count:
        return np.zeros(0, kind)
    return as_array(pmt.uniform_vector_writable_elements(vector, 0), kind, count)


def to_pmt(value: Any) -> Any:
    """What pmt.to_pmt does for JSON's kinds of value and for arrays, several times faster."""
    if isinstance(value, float):
        return pmt.from_double(value)
    if value is None:
        return pmt.PMT_NIL
    if isinstance(value, bool):
        return pmt.from_bool(value)
    if isinstance(value, int | np.integer):
        return pmt.from_long(int(value))
    if isinstance(value, str):
        return symbol(value)
    if isinstance(value, np.ndarray):
        packed = _VECTORS[value.dtype.type][0](value.size, 0)
        _elements(packed, value.dtype.type).reshape(value.shape)[...] = value
        return packed
    if isinstance(value, dict):
        with suppress(TypeError):
            return plain_to_pmt(value)
        packed = pmt.make_dict()
        for key, entry in reversed(value.items()):
            packed = pmt.dict_add(packed, symbol(key), to_pmt(entry))
        return packed
    packed = pmt.make_vector(len(value), pmt.PMT_NIL)
    for i, entry in enumerate(value):
        pmt.vector_set(packed, i, to_pmt(entry))
    return packed


def report_from_pmt(message: Any) -> Any:
    """The same as `from_pmt`, and faster for a message that holds no arrays."""
    try:
        return plain_from_pmt(message)
    except (TypeError, RuntimeError, ValueError):  # Not every PMT has a serial form.
        return from_pmt(message)


def from_pmt(message: Any) -> Any:
    if pmt.is_null(message):
        return None
    if pmt.is_real(message):
        return pmt.to_double(message)
    if pmt.is_integer(message):
        return pmt.to_long(message)
    if pmt.is_vector(message):
        return [from_pmt(pmt.vector_ref(message, i)) for i in range(pmt.length(message))]
    if pmt.is_uniform_vector(message):
        for kind in (kind for kind, (_, is_one) in _VECTORS.items() if is_one(message)):
            return _elements(message, kind).copy()
    if pmt.is_dict(message):
        entries = {}
        while pmt.is_pair(message) and pmt.is_pair(entry := pmt.car(message)):
            entries[pmt.write_string(pmt.car(entry))] = from_pmt(pmt.cdr(entry))
            message = pmt.cdr(message)
        if pmt.is_null(message):
            return entries
    return pmt.to_python(message)


def is_from_live_radio(tag: Any) -> bool:
    """gr-uhd signs its tags with the block's name and number."""
    return pmt.write_string(tag.srcid).startswith(("usrp_source", FREE_RUNNING_RADIO))


def time_to_pmt(time: DeviceTime) -> Any:
    return pmt.make_tuple(pmt.from_uint64(time.seconds), pmt.from_double(time.fraction))


def time_from_pmt(value: Any) -> DeviceTime:
    return DeviceTime(
        pmt.to_uint64(pmt.tuple_ref(value, 0)), pmt.to_double(pmt.tuple_ref(value, 1))
    )


def async_message(code: str, time: DeviceTime, skipped: bool = False) -> Any:
    """An event, shaped as the USRP sink reports it."""
    spec = pmt.cons(pmt.from_long(time.seconds), pmt.from_double(time.fraction))
    body = pmt.dict_add(pmt.make_dict(), _EVENT_CODE, pmt.list1(symbol(code)))
    body = pmt.dict_add(body, symbol("time_spec"), spec)
    if skipped:
        body = pmt.dict_add(body, SKIPPED, pmt.PMT_T)
    return pmt.cons(_ASYNC_MESSAGE, pmt.dict_add(body, symbol("channel"), pmt.from_uint64(0)))


def async_event(message: Any, is_paired: bool = False) -> tuple[list[str], DeviceTime | None, bool]:
    """Its codes; its time, if it has one; and whether it is the burst timer's word of a skip."""
    if not (pmt.is_pair(message) and pmt.eq(pmt.car(message), _ASYNC_MESSAGE)):
        return [], None, False
    body = pmt.cdr(message)
    # A second transmit channel, which a B210 needs for a second receive one, repeats each event.
    if from_pmt(pmt.dict_ref(body, symbol("channel"), pmt.PMT_NIL)) == 1 and is_paired:
        return [], None, False
    codes = pmt.dict_ref(body, _EVENT_CODE, pmt.PMT_NIL)
    count = pmt.length(codes) if pmt.is_pair(codes) else 0
    names = [pmt.write_string(pmt.nth(i, codes)) for i in range(count)]
    return names, time_of(message), pmt.dict_has_key(body, SKIPPED)


def time_of(event: Any) -> DeviceTime | None:
    spec = pmt.dict_ref(pmt.cdr(event), symbol("time_spec"), pmt.PMT_NIL)
    if not pmt.is_pair(spec):
        return None
    return DeviceTime(from_pmt(pmt.car(spec)), pmt.to_double(pmt.cdr(spec)))


def is_late_packet(message: Any) -> bool:
    """Whether it is the sink's report of one, in as few calls as can be."""
    if not (pmt.is_pair(message) and pmt.is_dict(body := pmt.cdr(message))):
        return False
    is_late = pmt.equal(pmt.dict_ref(body, _EVENT_CODE, body), _LATE)
    return bool(is_late and not pmt.dict_has_key(body, SKIPPED))
