"""The frame aligner: the block around the receiver."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..files.packing import unpack_calibration
from ..model.checks import choice, flag, whole
from ..model.device_time import DeviceTime
from ..model.gates import GatedCpi, RangeGates, gates_for
from ..model.numerology import RATE_TOLERANCE, SPEED_OF_LIGHT_MPS, metres_per_sample
from ..model.waveform import Waveform
from ..ofdm.transmission import LoggedTransmission, OwnTransmission, Transmission
from ..receiver.acquisition import Acquisition, Aligned
from ..receiver.calibration import Calibration
from ..receiver.diagnosis import Evidence, cause_of_no_lock
from ..receiver.gates.capturing import gate_received
from ..receiver.recutting import Recutter
from ..receiver.time_tags import Heard
from . import messages
from .base import DONE, Block
from .frames import tag_gates, tag_grid, tag_weights
from .framing import tag_cpi
from .gr_compat.queues import unsubscribe_from_drivers
from .gr_compat.unlocking import SamplePlace
from .ports import GRID_BATCHES, SAMPLES, checked
from .transmit_events import TransmitEvents

_STALL_S = 2.0
# As a share of the carrier.
_HARMLESS_RETUNE = 5e-4
# A USRP source overflows unless its buffer can ride out a search for the lock. It holds twice
# this, which at 122.88 MS/s is 25 MB.
_BUFFER_S, _MOST_BUFFER_SAMPLES = 0.1, 3 * 2**19
# No lock is said aloud after this much of the stream, and as many CPIs.
_PATIENCE_S, _PATIENCE_CPIS = 1.0, 10


class TransmissionAligner(Block):
    """The aligner for any Transmission. `paces_search` bounds the time that a search may take.
    `further` are those of the other transmit antennas."""

    def __init__(
        self,
        transmission: Transmission,
        calibration: Calibration | None = None,
        output: str = "grid",
        cpis: int = 0,
        backend: str = "cpp",
        *,
        scheduled: bool = False,
        paces_search: bool = True,
        live: bool | None = None,
        gates: RangeGates | None = None,
        antennas: int = 1,
        further: Sequence[Transmission] = (),
    ) -> None:
        if gates and output == "samples":
            raise ValueError(
                "max_range_m is for the channel grid; leave it out with output 'samples'"
            )
        self._gates, self._backend = gates, backend
        self._transmission, self._num = transmission, transmission.num
        num, self._cpis = transmission.num, whole("cpis", cpis, 0)
        self._calibration, self._is_scheduled = calibration, scheduled
        self._recutter = None
        if choice("output", output, ("grid", "samples")) == "samples":
            self._recutter = Recutter(num, transmission.stamp, backend)
        # The receiver holds up to three windows while it checks a match.
        self._depth = max(
            3 * transmission.longest // 2 + 2**14,
            min(int(_BUFFER_S * num.sample_rate_hz), _MOST_BUFFER_SAMPLES),
        )
        self._transmissions, self._antennas = [transmission, *further], antennas
        self._logged = [own for own in self._transmissions if isinstance(own, LoggedTransmission)]
        self._acquisition = Acquisition(
            self._transmissions,
            calibration,
            scheduled,
            self._depth if paces_search else None,
            backend,
            antennas,
        )
        width = transmission.columns.size
        channels = antennas * len(self._transmissions)
        self._grids = list(np.empty((channels, num.symbols, width), np.complex64))
        super().__init__(
            [SAMPLES] * antennas,
            [SAMPLES] if self._recutter else [(np.complex64, width)] * antennas,
        )
        for port in (messages.STATUS_PORT, messages.CLOCK_PORT):
            self.message_port_register_out(port)
        self.listen(messages.ASYNC_PORT, self._on_event)
        self.listen(messages.SENT_PORT, self._on_sent)
        self._items_per_cpi = num.cpi_samples if self._recutter else num.symbols
        self.reserve(self._items_per_cpi, self._depth, 3 if self._recutter else GRID_BATCHES)
        self._live = None if live is None else flag("live", live)
        #: Whether it says on stderr why there is no lock. The status says so in any case.
        self.explains = True
        self._evidence, self._place = Evidence(), SamplePlace(num)

    @property
    def status(self) -> dict[str, Any]:
        """The fields of the status message, as they stand."""
        status = self._acquisition.status
        status.cause = None if status.locked else self._cause()
        return vars(status) | {"reported": status.reported - status.skipped}

    def keep_channel_phases(self) -> None:
        """Leaves the channels' phases as the radio gives them, whatever the leakage shows."""
        self._acquisition.leakage_phases_rad = None

    def _cause(self) -> str:
        transmission, evidence = self._transmission, self._evidence
        evidence.lacks_sent = isinstance(transmission, LoggedTransmission) and not transmission.held
        return cause_of_no_lock(
            self._acquisition, evidence, self._num.cpi_samples, self._num.sample_rate_hz
        )

    def reset(self) -> None:
        self._acquisition.restart()
        self._evidence = Evidence()
        self._place.reset()
        self._waiting_since: float | None = None
        self._events = TransmitEvents(self._num.cpi_s, len(self._grids) > 1, self._seconds_of)
        self._tuned_hz: float | None = None
        self._set_live(bool(self._live))
        for own in self._logged:
            own.held.clear()

    def resume(self) -> None:
        self._place.resume(self)
        self._waiting_since = None

    def _set_live(self, is_live: bool) -> None:
        """The scheduler then calls whatever room the output has."""
        self._is_live = is_live
        self.set_output_multiple(1 if is_live else self._items_per_cpi)

    def _on_sent(self, message: Any) -> None:
        fields = messages.from_pmt(message) if self._logged else {}
        for own in self._logged:
            own.add(fields["cpi"], fields["symbols"], fields.get("grant"), self._evidence.samples)

    def _since_epoch_s(self, device_sample: float) -> float:
        return (device_sample - (self._acquisition.epoch or 0)) / self._num.sample_rate_hz

    def _seconds_of(self, when: DeviceTime | None) -> float:
        tags = self._acquisition.tags
        now = tags.to_device(self._evidence.samples)
        if when is not None and tags.exist:
            now += when.samples_since(tags.time_at(now), self._num.sample_rate_hz)
        return self._since_epoch_s(now)

    def _on_event(self, message: Any) -> None:
        """GNU Radio calls `process` only once the queue is empty, so all that wait are taken."""
        self._events.add(message)
        while self.nmsgs(messages.ASYNC_PORT):
            if (message := self.delete_head_nowait(messages.ASYNC_PORT)) is not None:
                self._events.add(message)

    def needs(self) -> int:
        if self._events.read(self._acquisition.status):
            self._publish_clock()
        # The scheduler asks again four times a second, also when nothing arrives; and never
        # while a slow consumer keeps the output full.
        status = self._acquisition.status
        self._waiting_since = self._waiting_since or time.monotonic()
        waited_s = time.monotonic() - self._waiting_since
        if not status.stalled and waited_s > _STALL_S + 2 * self._num.cpi_s:
            status.stalled = True
            self.say_once("no samples are arriving")
            self.publish(messages.STATUS_PORT, self.status)
        base, seen = self._place.of(self, 0), self._evidence.samples
        # The timer waits for the time, so that is passed on at least once in a window.
        return (
            max(min(self._acquisition.needed(), seen + self._transmission.longest) - base, 0)
            if seen and self._place.is_known
            else 1
        )

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        acquisition, count = self._acquisition, min(map(len, inputs))
        samples = [own[:count] for own in inputs]
        base = self._place.of(self, count)
        self._take_in(samples[0], base)
        acquisition.status.stalled = False
        if 0 < self._cpis <= acquisition.number and acquisition.status.reported:
            return DONE
        made = 0
        if (backlog := base + count - acquisition.needed()) >= 0:
            # With the last item of room taken, a live aligner would not be called again.
            has_room = not self._is_live or len(outputs[0]) > self._items_per_cpi
            is_pressed = self._is_live and (backlog > self._depth or not has_room)
            if is_pressed and not 0 < self._cpis <= acquisition.number and acquisition.pass_over():
                self._count_skip("the computer" if has_room else "the estimator")
            else:
                made = self._step(samples, base, outputs, has_room)
            self._speak()
        self.consume_each(min(max(acquisition.oldest_needed() - base, 0), count))
        self._waiting_since = None
        return made

    def _step(
        self, samples: list[np.ndarray], base: int, outputs: list[np.ndarray], has_room: bool
    ) -> int:
        acquisition, grids, made = self._acquisition, self._grids.copy(), 0
        if self._logged:
            self.drain()
        if has_room and not self._recutter:
            grids[: len(outputs)] = [out[: self._num.symbols] for out in outputs]
        if (aligned := acquisition.step(samples, base, grids)) is None:
            return 0
        if 0 < self._cpis <= aligned.number:
            acquisition.status.reported -= 1
        elif has_room:
            heard = [Heard(own, base, acquisition.tags) for own in samples]
            made = self._emit(aligned, heard, outputs[0])
        else:
            self._count_skip("the estimator")
        for own in self._logged:
            own.forget_before(aligned.received[0].cpi)
        return made

    def _count_skip(self, culprit: str) -> None:
        self._acquisition.status.skipped += 1
        if self._acquisition.status.skipped == 1:
            self.say_once(
                f"{culprit} is slower than the radio, so whole CPIs are skipped and no sample is "
                "lost; `skipped` in the status counts them"
            )

    def _take_in(self, samples: np.ndarray, base: int) -> None:
        """Looks at the samples that are new, and at their tags."""
        seen, end = max(self._evidence.samples, base), base + len(samples)
        before, rate_hz = self._place.before, self._num.sample_rate_hz
        if end <= seen:
            return
        first, last = seen - before, end - before
        for tag in (
            self.get_tags_in_range(0, first, first + 1, messages.SESSION_TAG) if not seen else ()
        ):
            self._adopt(messages.from_pmt(tag.value))
        for tag in self.get_tags_in_range(0, first, last):
            if pmt.eq(tag.key, messages.RX_TIME):
                self._acquisition.tag(tag.offset + before, messages.time_from_pmt(tag.value))
                if self._live is None and messages.is_from_live_radio(tag):
                    self._set_live(True)
            elif pmt.eq(tag.key, messages.RX_FREQ) and pmt.is_real(tag.value):
                self._note_tuning(pmt.to_double(tag.value))
            elif pmt.eq(tag.key, messages.RX_RATE):
                given_hz = pmt.to_double(tag.value)
                if not math.isclose(given_hz, rate_hz, rel_tol=RATE_TOLERANCE):
                    raise ValueError(
                        f"the radio runs at {given_hz:.10g} S/s, the waveform at {rate_hz:.10g}; "
                        f"set spacing_hz to {given_hz / self._num.fft_size:.12g}"
                    )
        self._evidence.look_at(samples[seen - base :])
        self._evidence.samples = end
        self._publish_clock()

    def _note_tuning(self, tuned_hz: float) -> None:
        self._tuned_hz = self._tuned_hz or tuned_hz
        if abs(share := (tuned_hz - self._tuned_hz) / self._num.carrier_hz) > _HARMLESS_RETUNE:
            self.say_once(
                f"the radio was retuned to {tuned_hz:g} Hz, and the waveform's carrier was not, so "
                f"velocities are off by {share:+.1%}"
            )

    def _adopt(self, session: dict[str, Any]) -> None:
        """A recording is received as it first was, unless this block has its own calibration."""
        calibration = self._calibration
        if calibration is None and session["calibration"] is not None:
            calibration = unpack_calibration(session["calibration"])
        self._acquisition.set_up(calibration, self._is_scheduled and not session["remote"])

    def _publish_clock(self) -> None:
        epoch, tags = self._acquisition.epoch, self._acquisition.tags
        if epoch is not None:
            start = tags.time_at(epoch)
            clock = {
                "epoch_seconds": start.seconds,
                "epoch_fraction": start.fraction,
                "elapsed_s": self._since_epoch_s(tags.to_device(self._evidence.samples)),
                "broken_s": self._events.broken_s,
                "late_since_s": self._events.late_since_s,
                "late_until_s": self._events.late_until_s,
            }
            self.publish(messages.CLOCK_PORT, clock, wait=False)

    def _speak(self) -> None:
        status, num = self._acquisition.status, self._num
        if self.has_subscribers(messages.STATUS_PORT):
            self.publish(messages.STATUS_PORT, self.status, wait=not self._is_live)
        if status.stronger_behind_db is not None:
            self.say_once(
                "a still or slow path behind the reference path is stronger than it. Range counts "
                "from the earlier one, which should be the direct path"
            )
        patience = max(_PATIENCE_S * num.sample_rate_hz, _PATIENCE_CPIS * num.cpi_samples)
        if self._evidence.samples > patience:
            self._explain()

    def _explain(self) -> None:
        if self.explains and not self._acquisition.status.reported:
            self.say_once(f"no lock: {self._cause()}")

    def _emit(self, aligned: Aligned, heard: list[Heard], out: np.ndarray) -> int:
        num, received, acquisition = self._num, aligned.received[0], self._acquisition
        if self._gates:
            tag_gates(self, self._gated(self._gates, aligned, heard))
        for own, turn in zip(aligned.received[1:], aligned.turns[1:], strict=True):
            own.grid.channel *= np.complex64(turn)
        to_mps = num.sample_rate_hz * SPEED_OF_LIGHT_MPS / (2 * num.carrier_hz)
        fields = {
            "cpi": aligned.number,
            "time_s": aligned.time_s,
            "zero_m": acquisition.zero_m,
            "zero_std_m": received.correction.delay_std * metres_per_sample(num),
            "zero_std_mps": received.correction.cfo_std * to_mps,
            "device_time": aligned.device_time,
            "times_s": received.sent.times_s,
            "grant": received.sent.grant,
            "live": self._is_live or None,
        }
        fields = {key: value for key, value in fields.items() if value is not None}
        if self._recutter:
            places = acquisition.chain.places(
                heard[0], acquisition.clock, received.cpi, received.sent
            )
            early = self._recutter.write(heard[0].samples, *places, received.cpi, out)
            tag_cpi(self, fields | {"delay_samples": early})
            return num.cpi_samples
        tag_grid(self, fields, physical=True)
        for channel, own in enumerate(aligned.received[self._antennas :]):
            aligned.received[channel % self._antennas].grid.channel += own.grid.channel
        firsts = aligned.received[:: self._antennas]
        is_whole = all(own.grid.powers is own.sent.intended.powers for own in firsts)
        if not (is_whole and self._transmission.is_fixed):
            tag_weights(self, sum((own.grid.weights for own in firsts[1:]), received.grid.weights))
        return num.symbols

    def _gated(self, gates: RangeGates, aligned: Aligned, heard: list[Heard]) -> GatedCpi:
        acquisition, each = self._acquisition, []
        for chain, own, received, turn in zip(
            acquisition.chains, heard, *aligned[-2:], strict=True
        ):
            locked = self._transmission, chain, acquisition.clock
            later = gate_received(gates, *locked, own, received, self._backend)
            each.append(later._replace(values=later.values * np.complex64(turn)))
        first = aligned.received[0].grid
        for received in aligned.received[1:]:
            first.blank_like(received.grid)
        return GatedCpi.joined(each)

    def finish(self) -> None:
        status = self._acquisition.status
        unsubscribe_from_drivers(self, messages.ASYNC_PORT)
        self._events.read(status)
        if self._cpis:
            status.dropped = min(status.dropped, self._cpis - status.reported)
        self._explain()


class FrameAligner(TransmissionAligner):
    """The receiver: finds each CPI in a radio's stream, and turns it into a channel grid.

    It follows the carrier and the clock from the reference path, which is the earliest steady
    one. It cancels the radio's distortion and still echoes beyond the prefix, and makes holes of
    damaged symbols and subcarriers. A CPI with less than half left is dropped and counted.

    Inputs: each antenna's received samples, with or without `rx_time` tags. The first gives the
    timing of all, from the first transmitter. Outputs: each antenna's channel grid; or, with
    output="samples", the first one's samples of each CPI, for the demapper.
    Ports in: `async_msgs`, from the sink and the burst timer; `sent`, from the mapper, if
    `waveform.varies`. Ports out: `status`, and `clock` for the burst timer.

    waveform: the `Waveform` that was sent.
    backend: "cpp", or "numpy" for the kernels' plain twins.
    output: "grid" or "samples".
    calibration: from `load_calibration`; it sets range zero and flattens the response.
    bursts: the stream went through a burst timer.
    remote: the transmitter is another radio, so CPIs count from the first that is heard.
    cpis: it ends after so many; 0 is never.
    max_range_m: in m, how far to look beyond the cyclic prefix; None or 0 is off. The output is
        then the first range gate, and a `gates` tag brings the estimator the rest.
    live: the source cannot wait, so a CPI that the output has no room for is skipped. By default
        that holds for a USRP source, and for an emulated radio whose clock does not wait.
    """

    def __init__(
        self,
        waveform: Waveform,
        calibration: Calibration | None = None,
        *,
        bursts: bool = True,
        output: str = "grid",
        cpis: int = 0,
        backend: str = "cpp",
        remote: bool = False,
        max_range_m: float | None = None,
        live: bool | None = None,
    ) -> None:
        kind = LoggedTransmission if checked(waveform).varies else OwnTransmission
        transmission, *further = (
            kind(waveform, flag("bursts", bursts), backend, own)
            for own in range(waveform.transmitters)
        )
        if calibration is not None:
            calibration.require_antennas(waveform.layout)
        scheduled = bursts and not flag("remote", remote)
        gates = gates_for(waveform, max_range_m)
        super().__init__(
            transmission,
            calibration,
            output,
            cpis,
            backend,
            scheduled=scheduled,
            live=live,
            gates=gates,
            antennas=waveform.antennas,
            further=further,
        )
