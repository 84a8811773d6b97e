"""The micro-Doppler block."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.checks import TooLittleError
from ..model.layout import Layout
from ..model.waveform import Waveform
from ..tracking.micro_doppler import BINS, Spectrogram, SpectrogramOptions, Spectrum
from .frames import FrameGatherer
from .framing import FramedBlock, Framing
from .messages import SPECTROGRAM_TAG, TRACKS_PORT, report_from_pmt, to_pmt
from .ports import checked, grid_ports

# A CPI waits this long for its own tracks, in s, and then takes the last ones.
_PATIENCE_S, _POLL_S = 10.0, 0.001


class SpectrogramBlock(FramedBlock):
    """Gives its spectra to `on_spectrum`, or else to its output."""

    def __init__(
        self,
        layout: Layout,
        options: SpectrogramOptions,
        follows_zeros: bool = False,
        on_spectrum: Callable[[Spectrum], None] | None = None,
    ) -> None:
        self._spectrogram = Spectrogram(layout, options)
        super().__init__(grid_ports(layout), [] if on_spectrum else [(np.float32, BINS)])
        self._framing = Framing(layout.num, ports=layout.antennas)
        self._gatherer = FrameGatherer(layout, follows_zeros)
        self._pending: deque[Spectrum] = deque()
        self._on_spectrum = on_spectrum or self._pending.append
        self._reports: deque[dict[str, Any]] = deque()
        self._tracks: list[dict[str, Any]] = []
        self._waiting_since: float | None = None
        self._has_given_up = False
        self._last: Spectrum | None = None
        self.listen(TRACKS_PORT, lambda message: self._reports.append(report_from_pmt(message)))

    @property
    def velocity_mps(self) -> np.ndarray:
        """(512,): that of each entry of a spectrum, in m/s."""
        return self._spectrogram.velocity_mps

    @property
    def hop_s(self) -> float:
        """From one spectrum to the next, in s."""
        return self._spectrogram.hop_s

    def reset(self) -> None:
        super().reset()
        self._reports.clear()
        self._waiting_since = None

    def needs(self) -> int:
        return 0 if self._pending or self._waiting_since else 1

    def process(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        if not (self._pending or self._waiting_since):
            count = self._framing.run(self, min(map(len, inputs)))
            if self._gatherer.take(self, self._framing, inputs, count):
                self._waiting_since = time.monotonic()
        if self._waiting_since and self._has_tracks(self._waiting_since):
            self._waiting_since = None
            try:
                frame = self._gatherer.frame()
            except TooLittleError:
                return 0
            for spectrum in self._spectrogram.add(frame, self._tracks):
                self._on_spectrum(spectrum)
        return self._write(outputs[0]) if outputs else 0

    def _has_tracks(self, since: float) -> bool:
        """Whether the CPI's tracks have come, or never will. Waiting makes the result repeat."""
        cpi = self._gatherer.cpi.tag["cpi"]
        while self._reports and self._reports[0]["cpi"] <= cpi:
            report = self._reports.popleft()
            self._tracks, self._has_given_up = report.get("tracks") or [], False
            if report["cpi"] == cpi:
                return True
        if self._reports or self._has_given_up or self._spectrogram.options.gate_m is not None:
            return True
        if time.monotonic() - since > _PATIENCE_S:
            self._has_given_up = True
            self.say_once("no tracks are arriving; connect a tracker's tracks port, or set gate_m")
        time.sleep(_POLL_S)
        return False

    def _write(self, out: np.ndarray) -> int:
        count = min(len(self._pending), len(out))
        for i in range(count):
            spectrum, last, self._last = self._pending[0], self._last, self._pending.popleft()
            out[i] = spectrum.power
            goes_on = last and math.isclose(spectrum.time_s - last.time_s, self.hop_s, rel_tol=0.1)
            if not (last and goes_on and last.track_id == spectrum.track_id):
                axes = {
                    "time_s": spectrum.time_s,
                    "hop_s": self.hop_s,
                    "velocity_step_mps": self._spectrogram.velocity_step_mps,
                    "track_id": spectrum.track_id,
                }
                self.add_item_tag(0, self.nitems_written(0) + i, SPECTROGRAM_TAG, to_pmt(axes))
        return count


class MicroDoppler(SpectrogramBlock):
    """Velocity against time for one track or one range gate, without a break between CPIs.

    Inputs: each antenna's channel grid. Port `tracks`: from a tracker, unless `gate_m` is given.
    Output: a spectrum of 512 linear powers per item, at `velocity_mps`, every `hop_s`. A
    `spectrogram` tag gives the time and the axes at the start and after each break.

    waveform: the `Waveform` of the grids.
    track_id: the track to follow; 0 takes the strongest, for as long as it lives.
    gate_m: a fixed range in m, in place of a track.
    window_s: of each spectrum, in s; 0 takes one that suits a walker's limbs.
    max_speed_mps: the edge of the velocity axis, in m/s; 0 takes one from the window.
    remove_static: takes out what has stood still for the last half second.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        track_id: int = 0,
        gate_m: float | None = None,
        window_s: float = 0.0,
        max_speed_mps: float = 0.0,
        remove_static: bool = True,
    ) -> None:
        options = SpectrogramOptions(track_id, gate_m, window_s, max_speed_mps, remove_static)
        super().__init__(checked(waveform).layout, options, waveform.varies)

    def set_track_id(self, track_id: int) -> None:
        self._spectrogram.options = replace(self._spectrogram.options, track_id=track_id)

    def set_gate_m(self, gate_m: float | None) -> None:
        self._spectrogram.options = replace(self._spectrogram.options, gate_m=gate_m)

    def set_remove_static(self, remove_static: bool) -> None:
        self._spectrogram.options = replace(self._spectrogram.options, remove_static=remove_static)
