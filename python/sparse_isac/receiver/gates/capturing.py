"""A CPI that the receiver has locked to, made ready for the range gates."""

import math

import numpy as np

from ...model.gates import GatedCpi, RangeGates
from ...model.layout import wrap
from ...ofdm.reader import Places
from ...ofdm.transmission import Transmission, on_air, turned_rows
from ..chain import Chain, Received
from ..clock import Clock
from ..time_tags import Heard
from .gating import history_samples, read_gates
from .replicas import HARMLESS_STEP, MARGIN, Capture


def gate_received(
    gates: RangeGates,
    transmission: Transmission,
    chain: Chain,
    clock: Clock,
    heard: Heard,
    received: Received,
    backend: str,
) -> GatedCpi:
    """Returns the later gates, and replaces the CPI's channel with gate 0."""
    num, grid, bodies = gates.num, received.grid, received.sent.bodies
    begin, stretch = clock.heard_at(transmission.start(received.cpi)), 1 + clock.sfo
    # The first window may open before the CPI does, where the prefix is short.
    first: float = math.floor(begin) - chain.reader.advance
    times = bodies * stretch
    # An overflow may lose a fraction of a sample. Keep in step with the middle of the CPI.
    middle = heard.tags.to_stream(first + int(times[times.size // 2]))
    first -= middle - math.floor(middle)
    places = Places(begin - first + times, times, transmission.offset / stretch)
    samples, valid = _on_device_time(heard, first, math.ceil(places.bodies[-1]) + num.fft_size)
    grid.blank(~valid[np.rint(places.bodies).astype(int) + num.fft_size // 2])
    # A damaged symbol's samples would reach two symbols in each later gate.
    for row in received.sent.rows[grid.per_row[received.sent.rows] == 0]:
        body = round(places.bodies[row])
        valid[max(body - num.cp_samples, 0) : body + num.fft_size] = False

    dc, image = chain.distortion.front_end
    grid.kernels.distort(samples, -dc, -image, [1, 0, 0, 0], 0)
    samples[~valid] = 0
    cfo, correction = received.cut_by.cfo, received.correction
    if cfo or correction.phases.any():
        at, live = np.arange(samples.size), grid.per_row > 0
        phases = 2 * np.pi * cfo * (at - (begin - first))
        if live.any():
            phases += np.interp(at, places.bodies[live] + num.fft_size / 2, correction.phases[live])
        radians = wrap(phases, 2 * np.pi).astype(np.float32)
        samples *= np.cos(radians) - 1j * np.sin(radians)

    lead, count = history_samples(gates), int(bodies[-1]) + num.fft_size + MARGIN
    sent = chain.distortion.distort(on_air(transmission, received.cpi, lead, count))
    divisors = received.sent.divisors * (grid.weights > 0)
    divisors[turned_rows(transmission, received.cpi)] *= -1j
    capture = Capture(samples, valid, sent, lead, begin - first, stretch)
    return read_gates(gates, capture, chain.reader, places, divisors, grid.channel, backend)


def _on_device_time(heard: Heard, first: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The device's samples from `first` on, and which of them the stream holds in step."""
    begin, last = (heard.tags.to_stream(at) - heard.base for at in (first, first + count - 1))
    at = round(begin)
    is_in_step = max(abs(begin - at), abs(last - at - count + 1)) < HARMLESS_STEP
    if is_in_step and heard.tags.run_start(heard.base + at + count) < heard.base + at:
        samples, valid = np.zeros(count, np.complex64), np.zeros(count, bool)
        held = heard.samples[max(at, 0) : max(at + count, 0)]
        inside = slice(max(-at, 0), max(-at, 0) + held.size)
        samples[inside], valid[inside] = held, np.isfinite(held)
        return samples, valid
    places, valid = heard.tags.locate(first + np.arange(count, dtype=float), 0, 1)
    valid &= np.abs(places - np.rint(places)) < HARMLESS_STEP
    at = np.rint(places).astype(np.int64) - heard.base
    samples = heard.samples.take(at, mode="clip")
    return samples, valid & (at >= 0) & (at < heard.samples.size) & np.isfinite(samples)
