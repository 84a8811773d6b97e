"""The transmit side of the burst schedule."""

import time
from typing import Any

import numpy as np
import pmt

from ..model.checks import flag
from ..model.device_time import DeviceTime
from ..model.waveform import Waveform
from ..ofdm.bursts import Stamp, burst_period, gap_samples
from . import messages
from .base import SAMPLES, Block, checked, lump_samples
from .framing import Framing, tag_cpi

_MOST_LEAD_S = 0.5
# Once late, bursts are skipped until one has this much time to reach the device.
_RECOVERY_LEAD_S = 0.05
_CLOCK_TIMEOUT_S = 10


class BurstTimer(Block):
    """Makes a burst of each CPI, stamped with its number, with a short gap before the next.

    timed=True, for USRPs: a burst carries `tx_sob`, `tx_time` and `tx_eob`. The aligner's
        `clock` must be connected: it sets the first burst's time, and bounds the lead. A burst
        whose time has passed is skipped, and reported on `async_msgs` as a `time_error`.
    timed=False, for radios without timestamps: a continuous stream, with zeros in the gaps.
    """

    def __init__(self, waveform: Waveform, timed: bool = True) -> None:
        self._num = num = checked(waveform).numerology
        super().__init__([SAMPLES], [SAMPLES])
        self._timed = flag("timed", timed)
        self._stamp = Stamp(waveform.layout)
        self._framing = Framing(num, on_samples=True)
        # A timed burst ends in zeros too, which push its last symbol through the filters.
        self._zeros = gap_samples(num) // (4 if timed else 1)
        self.listen(messages.CLOCK_PORT, self._on_clock)
        self.message_port_register_out(messages.ASYNC_PORT)
        lump = lump_samples(waveform)
        self.reserve(lump + self._zeros, lump)

    def reset(self) -> None:
        self._framing.reset()
        self._epoch: DeviceTime | None = None
        self._now = 0.0
        self._skipping = False
        self._deadline = time.monotonic() + _CLOCK_TIMEOUT_S
        self.drain()
        self._epoch = None

    def _on_clock(self, message: Any) -> None:
        fields = messages.from_pmt(message)
        self._epoch = DeviceTime(fields["epoch_seconds"], fields["epoch_fraction"])
        self._now = fields["elapsed_s"]

    def needs(self) -> int:
        return self._framing.items()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing, out = self._framing, outputs[0]
        count = min(framing.run(self, len(inputs[0])), framing.symbols_in(len(out) - self._zeros))
        cpi, first = framing.tag["cpi"], framing.symbol
        if not count or (self._timed and first == 0 and not self._begin_burst(cpi)):
            return 0
        if self._skipping:
            framing.advance(self, count)
            return 0
        if first == 0:
            tag_cpi(self, framing.tag)
        made = framing.items(count)
        out[:made] = inputs[0][:made]
        turned = self._stamp.turned(cpi) - first
        for symbol in turned[(turned >= 0) & (turned < count)].tolist():
            out[framing.items(symbol) : framing.items(symbol + 1)] *= 1j
        if framing.advance(self, count):
            out[made : made + self._zeros] = 0
            made += self._zeros
            if self._timed:
                self.add_item_tag(0, self.nitems_written(0) + made - 1, messages.TX_EOB, pmt.PMT_T)
        return made

    def _begin_burst(self, cpi: int) -> bool:
        """Decides to send or skip the burst; False if it is too early to say."""
        rate_hz, period = self._num.sample_rate_hz, burst_period(self._num)
        lead_s = cpi * period / rate_hz - self._now
        if self._epoch is None or lead_s > _MOST_LEAD_S + 4 * period / rate_hz:
            if self._epoch is None and time.monotonic() > self._deadline:
                raise ValueError(
                    "no receive time has come: connect the aligner's clock port, or set "
                    "timed=False for a radio without timestamps"
                )
            time.sleep(0.002)
            return False
        start = self._epoch.plus(cpi * period, rate_hz)
        self._skipping = lead_s < _RECOVERY_LEAD_S * self._skipping
        if self._skipping:
            self.message_port_pub(messages.ASYNC_PORT, messages.async_message("time_error", start))
        else:
            self.add_item_tag(0, self.nitems_written(0), messages.TX_SOB, pmt.PMT_T)
            self.add_item_tag(
                0, self.nitems_written(0), messages.TX_TIME, messages.time_to_pmt(start)
            )
        return True
