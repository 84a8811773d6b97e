"""The receiver's chain on samples that are made here, by formulas, apart from the emulator."""

import numpy as np
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.ofdm.transmission import OwnTransmission, on_air
from gnuradio.sparse_isac.receiver.chain import Chain, Verdict
from gnuradio.sparse_isac.receiver.clock import Clock
from gnuradio.sparse_isac.receiver.numbering import Numbering
from gnuradio.sparse_isac.receiver.time_tags import Heard, TimeTags

LEAD = 512


def delayed(samples, delay):
    ramp = np.exp(-2j * np.pi * np.fft.fftfreq(samples.size) * delay)
    return np.fft.ifft(np.fft.fft(samples) * ramp)


class Wire:
    """`channel(samples, times)` makes what is heard of what was sent. The leakage is about 1."""

    def __init__(self, num, active=None, snr_db=40, seed=1):
        mask = np.ones(num.subcarriers, bool)
        if active:
            mask = si.allocate(num, active=active, seed=seed)
        self.waveform, self.num, self.rng = si.Waveform(num, mask), num, np.random.default_rng(seed)
        self.sending = OwnTransmission(self.waveform, True, "cpp")
        self.chain, self.clock = Chain(self.sending, 1.0, "cpp"), Clock(0, 0)
        self.numbering, self.cpi = Numbering(self.sending.stamp), 0
        self.noise = 10 ** (-snr_db / 10)
        self.out = np.empty(self.waveform.pilot_grid.shape, np.complex64)

    def heard(self, channel, cpi):
        first = self.sending.start(cpi) - LEAD
        sent = on_air(self.sending, cpi, LEAD, self.num.cpi_samples + LEAD).astype(complex)
        size = np.sqrt(self.noise / 2 * self.num.fft_size) * self.sending.gain
        noise = size * self.rng.standard_normal(2 * sent.size).view(complex)
        samples = channel(sent, first + np.arange(sent.size)) + noise
        return Heard(samples.astype(np.complex64), first, TimeTags(self.num.sample_rate_hz))

    def receive(self, channel=lambda sent, times: sent):
        """The next CPI's last outcome, and all its verdicts."""
        heard, verdicts = self.heard(channel, self.cpi), []
        for _ in range(7):
            outcome = self.chain.receive(heard, self.clock, self.cpi, self.numbering, self.out)
            verdicts.append(outcome.verdict)
            if outcome.verdict not in (Verdict.CLOCK_JUMPED, Verdict.TRAINED):
                break
        if outcome.received:
            self.chain.schedule.passed(outcome.received.noise)
        self.cpi += 1
        return outcome.received, verdicts

    def settled(self, channel, cpis=10):
        return [self.receive(channel) for _ in range(cpis)][-1]
