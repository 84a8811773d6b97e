"""The transmit side of the burst schedule."""

import math
import time
from typing import Any

import numpy as np
import pmt

from ..model.checks import flag
from ..model.device_time import DeviceTime
from ..model.waveform import Waveform
from ..ofdm.bursts import Stamp, burst_period, gap_samples
from . import messages
from .framing import FramedBlock, Framing, tag_cpi
from .ports import SAMPLES, batch_samples, checked

# The sink gives up on a packet after a second, so a burst is not handed over much earlier.
_MOST_LEAD_S, _MOST_LEAD_PERIODS = 0.5, 4
# The first receive time may be stale. The overflow that corrects it takes an X310 about 50 ms.
_SETTLE_S = 0.06
# The first burst must fill empty buffers on its way. If it has less time than the least, it is
# put off until it has the ample one.
_LEAST_FIRST_LEAD_S, _AMPLE_LEAD_S = 0.02, 0.05
# Once late, CPIs are skipped until one has this many periods, or the ample lead, to reach the
# device. If that is too little, the device drops what is late and reports it, and we try again.
_RECOVERY_PERIODS = 2
_CLOCK_TIMEOUT_S = 10
_POLL_S = 0.002


class BurstTimer(FramedBlock):
    """Sends each CPI, stamped with its number, with a short gap of zeros before the next.

    The stream is continuous, since an amplifier takes time to turn on. There is an input and an
    output for each transmit antenna.

    waveform: the `Waveform` that is sent.
    timed: True for USRPs. It begins with `tx_sob` and `tx_time`. The aligner's `clock` must be
        connected: it gives the time, and tells of a late burst or an underflow. After one, the
        burst ends with `tx_eob`, and a new one begins on the same schedule. A CPI whose time has
        passed by then is skipped, and reported on `async_msgs` as a `time_error` with `skipped`.
        If the first CPI's time is too near, the whole schedule begins some periods later;
        only a waveform too short for a stamp skips CPIs instead.
        False is for radios that cannot send at a given time, and gives the sink no tags.
    """

    def __init__(self, waveform: Waveform, timed: bool = True) -> None:
        self._num = num = checked(waveform).numerology
        self._ports = ports = waveform.transmitters
        super().__init__([SAMPLES] * ports, [SAMPLES] * ports)
        self._timed = flag("timed", timed)
        self._stamp = Stamp(waveform.layout)
        self._framing = Framing(num, on_samples=True, ports=ports)
        self._period, self._gap = burst_period(num), gap_samples(num)
        self._period_s = self._period / num.sample_rate_hz
        # These zeros push a CPI's last symbol through the filters. A timed stream holds the rest
        # of the gap back until the next CPI: if the burst must end, the device needs that time.
        self._tail = self._gap // 4 if timed else self._gap
        self.listen(messages.CLOCK_PORT, self._on_clock)
        self.message_port_register_out(messages.ASYNC_PORT)
        batch = batch_samples(waveform)
        self.reserve(batch + self._gap, batch)

    def reset(self) -> None:
        super().reset()
        # What is still queued tells the time of the last run.
        while self.nmsgs(messages.CLOCK_PORT):
            self.delete_head_nowait(messages.CLOCK_PORT)
        self._deadline = time.monotonic() + _CLOCK_TIMEOUT_S
        self._settled_at = math.inf
        # From the clock. Times in seconds count from the epoch.
        self._epoch: DeviceTime | None = None
        self._now_s, self._broken_s, self._lateness_s = 0.0, -math.inf, (math.inf, -math.inf)
        # By how many periods the schedule was put off; None until the first CPI.
        self._postponed: int | None = None
        # When the open burst began, and the place of its next sample in the schedule.
        self._burst_s: float | None = None
        self._place = 0
        # What a new burst needs: more at the start, and after a CPI was skipped.
        self._least_lead_s = _LEAST_FIRST_LEAD_S
        self._skipping, self._resumes_with = False, 0

    def resume(self) -> None:
        super().resume()
        # Some of the open burst was lost on its way, so it must end, and a new one begin.
        self._place = -self._period

    def _on_clock(self, message: Any) -> None:
        fields = messages.from_pmt(message)
        self._epoch = DeviceTime(fields["epoch_seconds"], fields["epoch_fraction"])
        if fields.get("broken_s") is not None:
            self._broken_s = fields["broken_s"]
        if "late_since_s" in fields:
            self._lateness_s = fields["late_since_s"], fields["late_until_s"]
        # The sink's report may be fresher than the samples that the aligner has seen.
        self._now_s = max(fields["elapsed_s"], self._broken_s)
        self._settled_at = min(self._settled_at, time.monotonic() + _SETTLE_S)

    def needs(self) -> int:
        return self._framing.items()

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        framing, room = self._framing, len(outputs[0]) - self._gap
        count = min(framing.run(self, min(map(len, inputs))), framing.symbols_in(room))
        if not count:
            return 0
        cpi, pause = framing.tag["cpi"], 0
        if self._timed and framing.symbol == 0:
            if self._burst_s is None:
                if not self._begin_burst(cpi):
                    time.sleep(_POLL_S)
                    return 0
            elif self._can_go_on(cpi):
                pause = self._gap - self._tail
            else:
                self._resumes_with = cpi + self._cpis_to_catch_up()
                return self._end_burst(outputs)
        if self._skipping:
            framing.advance(self, count)
            return 0
        for out in outputs:
            out[:pause] = 0
        if framing.symbol == 0:
            # The gaps move each CPI from the sample where the modulator put it.
            tag_cpi(
                self, {k: v for k, v in framing.tag.items() if k != "sample"}, pause, self._ports
            )
        made = pause + self._copy_stamped(inputs, count, [out[pause:] for out in outputs])
        self._place += made
        return made

    def _copy_stamped(
        self, inputs: list[np.ndarray], symbols: int, outputs: list[np.ndarray]
    ) -> int:
        """So many symbols, and the zeros after a CPI's last. Returns how many samples that is."""
        framing = self._framing
        made = framing.items(symbols)
        turned = self._stamp.turned(framing.tag["cpi"]) - framing.symbol
        for samples, out in zip(inputs, outputs, strict=True):
            out[:made], out[made : made + self._tail] = samples[:made], 0
            for symbol in turned[(turned >= 0) & (turned < symbols)].tolist():
                out[framing.items(symbol) : framing.items(symbol + 1)] *= 1j
        return made + self._tail * framing.advance(self, symbols)

    def _start_of(self, cpi: int) -> int:
        """In samples since the epoch."""
        return (cpi + (self._postponed or 0)) * self._period

    def _lead_s(self, cpi: int) -> float:
        return self._start_of(cpi) / self._num.sample_rate_hz - self._now_s

    def _can_go_on(self, cpi: int) -> bool:
        """Whether this CPI would be on time in the open burst.

        A break from before the burst began was the last one's. And a CPI that was cut short or
        left out upstream would move all that follow.
        """
        assert self._burst_s is not None
        is_whole = self._broken_s < self._burst_s - 0.5 / self._num.sample_rate_hz
        return is_whole and self._place + self._gap - self._tail == self._start_of(cpi)

    def _cpis_to_catch_up(self) -> int:
        """An X310 throws late samples away no faster than it would send them, so it stays late
        until some are left out. How late is not known. If packets have been late since before this
        burst began, half of the time that has been lost so far is left out."""
        assert self._burst_s is not None
        began_s, last_s = self._lateness_s
        if not began_s < self._burst_s <= last_s:
            return 0
        return math.ceil((last_s - began_s) / 2 / self._period_s)

    def _end_burst(self, outputs: list[np.ndarray]) -> int:
        # The sink's own empty start-of-burst overwrites the flags of the first packet, and would
        # swallow an end there. This end comes later: the device has already reported on the burst.
        for out in outputs:
            out[0] = 0
        self._tag(messages.TX_EOB, pmt.PMT_T)
        self._burst_s = None
        return 1

    def _begin_burst(self, cpi: int) -> bool:
        """Decides to open a burst with this CPI, or to skip it; False if it is too early to say."""
        if self._epoch is None and time.monotonic() > self._deadline:
            raise ValueError(
                "no receive time has come: connect the aligner's clock port, or set "
                "timed=False for a radio without timestamps"
            )
        if self._epoch is None or time.monotonic() < self._settled_at:
            return False
        if self._postponed is None:
            self._postponed = self._periods_to_put_off(cpi)
        lead_s, rate_hz = self._lead_s(cpi), self._num.sample_rate_hz
        self._skipping = lead_s <= self._least_lead_s or cpi < self._resumes_with
        if lead_s > _MOST_LEAD_S + _MOST_LEAD_PERIODS * self._period_s and not self._skipping:
            return False
        start = self._epoch.plus(self._start_of(cpi), rate_hz)
        if self._skipping:
            recovery_s = min(_RECOVERY_PERIODS * self._period_s, _AMPLE_LEAD_S)
            self._least_lead_s = max(self._least_lead_s, recovery_s)
            report = messages.async_message("time_error", start, skipped=True)
            self.message_port_pub(messages.ASYNC_PORT, report)
        else:
            self._place, self._least_lead_s = self._start_of(cpi), 0.0
            self._burst_s = self._place / rate_hz
            self._tag(messages.TX_SOB, pmt.PMT_T)
            self._tag(messages.TX_TIME, messages.time_to_pmt(start))
        return True

    def _periods_to_put_off(self, cpi: int) -> int:
        """Without a stamp, the receiver could not tell that the schedule has moved."""
        lead_s = self._lead_s(cpi)
        if lead_s > _LEAST_FIRST_LEAD_S or not self._stamp.exists:
            return 0
        return math.ceil((_AMPLE_LEAD_S - lead_s) / self._period_s)

    def _tag(self, key: Any, value: Any) -> None:
        for port in range(self._ports):
            self.add_item_tag(port, self.nitems_written(port), key, value)
