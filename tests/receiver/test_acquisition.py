"""The lock, on streams that are made here by formulas."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.ofdm.transmission import on_air
from gnuradio.sparse_isac.receiver.acquisition import Acquisition
from scenes import gaussian
from wire import Wire, delayed

SIZES = {
    "sparse": (si.Numerology(5.8e9, 60e3, 48, 64, cp_samples=8), 19),
    "full": (si.Numerology(2.4e9, 60e3, 100, 48, cp_samples=16), None),
}
CPIS, DROOP = 5, [0.05, 0.9, 0.05]


def stream_of(wire):
    sending = wire.sending
    sent = np.concatenate([on_air(sending, cpi, 0, sending.start(1)) for cpi in range(CPIS)])
    heard = np.convolve(delayed(np.pad(sent, 300), 0.4), DROOP, "same")
    size = np.sqrt(wire.noise * wire.num.fft_size) * sending.gain
    return heard + size * gaussian(wire.rng, heard.size)


def locked_amplitudes(wire, samples):
    """The mean of each reported CPI's channel: the droop's, if range zero is on the path."""
    acquisition, sizes = Acquisition([wire.sending], None, False, None, "cpp"), []
    samples, base = samples.astype(np.complex64), 0
    while (end := acquisition.needed()) <= samples.size:
        if aligned := acquisition.step([samples[base:end]], base, [wire.out]):
            sizes.append(abs(np.mean(wire.out[aligned.received[0].grid.weights > 0])))
        base = max(base, acquisition.oldest_needed())
    return sizes


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("cpi", [0, 2], ids=["before the lock", "locked"])
def test_a_slip_of_a_few_samples_never_moves_range_zero(size, cpi):
    wire = Wire(*SIZES[size])
    heard = stream_of(wire)
    for slip in (2, 3, 4):
        for share in (0.14, 0.26, 0.38, 0.46, 0.7):
            at = 300 + wire.sending.start(cpi) + int(share * wire.num.cpi_samples)
            sizes = locked_amplitudes(wire, np.r_[heard[:at], np.zeros(slip), heard[at:]])
            assert len(sizes) >= CPIS - 2, (slip, share)
            assert sizes == pytest.approx([0.93] * len(sizes), abs=0.03), (slip, share)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("lost", [3, 4])
def test_an_echo_that_slips_into_the_reference_paths_place_is_not_taken_for_it(size, lost):
    wire = Wire(*SIZES[size], snr_db=20)
    heard, at = stream_of(wire), 300 + wire.sending.start(2) - 100
    heard += 0.6 * np.roll(heard, lost)
    sizes = locked_amplitudes(wire, np.r_[heard[:at], heard[at + lost :]])
    assert sizes == pytest.approx([sizes[0]] * CPIS, abs=0.03) and sizes[0] > 0.8
