"""A CPI that the receiver has locked to, made ready for the range gates."""

import math

import numpy as np

from ..model.gates import GatedCpi, RangeGates
from ..model.numerology import symbol_edges
from ..ofdm.modem import inverse
from ..ofdm.reader import Places
from ..ofdm.transmission import Transmission
from .chain import Chain, Heard, Received
from .clock import Clock
from .gating import history_samples, read_gates
from .strong_echoes import MARGIN, Capture

# A step in delay of this size leaves -60 dB of an echo.
_IN_STEP_SAMPLES = 5e-4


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
    num, measured, bodies = gates.num, received.measured, received.sent.bodies
    begin, stretch = clock.heard_at(transmission.start(received.cpi)), 1 + clock.rate
    # The first window may open before the CPI does, where the prefix is short.
    first: float = math.floor(begin) - chain.reader.advance
    times = bodies * stretch
    # An overflow may lose a fraction of a sample. Keep in step with the middle of the CPI.
    middle = heard.tags.to_stream(first + int(times[times.size // 2]))
    first -= middle - math.floor(middle)
    places = Places(begin - first + times, times, transmission.offset / stretch)
    samples, valid = _on_device_time(heard, first, math.ceil(places.bodies[-1]) + num.fft_size)
    measured.weigh_out(rows=~valid[np.rint(places.bodies).astype(int) + num.fft_size // 2])
    # A damaged symbol's samples would reach two symbols in each later gate.
    for row in np.setdiff1d(received.sent.rows, np.flatnonzero(measured.per_row)):
        body = round(places.bodies[row])
        valid[max(body - num.cp_samples, 0) : body + num.fft_size] = False
    samples[~valid] = 0

    dc, image = chain.distortion.front_end
    samples -= np.complex64(image) * samples.conj() + np.complex64(dc) * valid
    if received.offset or received.phases is not None:
        at, live = np.arange(samples.size), measured.per_row > 0
        phases = 2 * np.pi * received.offset * (at - (begin - first))
        if received.phases is not None and live.any():
            phases += np.interp(at, places.bodies[live] + num.fft_size / 2, received.phases[live])
        samples *= np.exp(-1j * phases)

    lead = history_samples(gates)
    sent = _on_air(transmission, received.cpi, lead, int(bodies[-1]) + num.fft_size + MARGIN)
    if chain.distortion.bends_what_is_sent:
        sent += chain.distortion.added(sent)
    divisors = inverse(received.elements) * (measured.weights > 0)
    if transmission.stamp is not None:
        divisors[transmission.stamp.turned(received.cpi)] *= -1j
    capture = Capture(samples, valid, sent, lead, begin - first, stretch)
    return read_gates(gates, capture, chain.reader, places, divisors, measured.channel, backend)


def _on_device_time(heard: Heard, first: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The device's samples from `first` on, and which of them the stream holds in step."""
    places, valid = heard.tags.locate(first + np.arange(count, dtype=float), 0, 1)
    valid &= np.abs(places - np.rint(places)) < _IN_STEP_SAMPLES
    at = np.rint(places).astype(np.int64) - heard.base
    samples = heard.samples.take(at, mode="clip")
    return samples, valid & (at >= 0) & (at < heard.samples.size) & np.isfinite(samples)


def _on_air(transmission: Transmission, cpi: int, lead: int, count: int) -> np.ndarray:
    """What was sent from `lead` samples before the CPI, with its stamp and the one before."""
    first = transmission.start(cpi) - lead
    samples = transmission.samples(first, lead + count)
    if (stamp := transmission.stamp) is not None:
        for number in (cpi - 1, cpi):
            edges = np.maximum(
                symbol_edges(transmission.num) + transmission.start(number) - first, 0
            )
            for row in stamp.turned(number):
                samples[edges[row] : edges[row + 1]] *= 1j
    return samples
