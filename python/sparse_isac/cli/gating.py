"""Where `estimate` takes its micro-Doppler: at a track that moves, or else where most moves."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ..estimators.conditioning import conditioned
from ..estimators.reference_path import aligned
from ..estimators.steady_paths import NoSteadyPathError
from ..model.frame import Frame
from ..tracking.micro_doppler import Spectrogram, busiest_gate
from ..tracking.record import SpectrogramRecord
from . import say


class Follower:
    """Takes CPI after CPI. If it `chooses_gate`, and nothing moves by a cell in the first, it stays
    at the range that changes most there: a pipe cannot be read again."""

    def __init__(self, record: SpectrogramRecord, aligns: bool, chooses_gate: bool) -> None:
        self._record, self._aligns, self._chooses_gate = record, aligns, chooses_gate
        self._spectrogram: Spectrogram | None = None
        self._antennas = 0
        self._movers: set[int] = set()

    def add(self, frame: Frame, report: dict[str, Any]) -> None:
        record, options, layout = self._record, self._record.options, frame.layout
        cell_mps = layout.cells[1] * layout.mps_per_cycle()
        if self._antennas == 1 < layout.antennas:
            frame = replace(frame, values=frame.values[:1], layout=layout.of_one_antenna())
        frame = aligned(frame) if self._aligns else frame
        if self._spectrogram is None:
            is_free = self._chooses_gate and options.gate_m is None and not options.track_id
            if is_free and all(abs(t["velocity_mps"] or 0) < cell_mps for t in report["targets"]):
                options = replace(options, gate_m=_said(busiest_gate([frame], self._aligns)[0]))
            self._spectrogram, self._antennas = Spectrogram(frame.layout, options), layout.antennas
            record.velocity_mps = self._spectrogram.velocity_mps
        tracks = report.get("tracks", [])
        self._movers |= {t["id"] for t in tracks if abs(t["velocity_mps"] or 0) > cell_mps}
        tracks = [t for t in tracks if options.track_id or t["id"] in self._movers]
        if frame.layout.antennas == self._antennas:
            record.spectra.extend(self._spectrogram.add(frame, tracks))


def follow_whole(antennas: Iterable[list[Frame]], record: SpectrogramRecord, aligns: bool) -> None:
    """Of a whole file, as each antenna has it, in one gate: the one given, or where most moves."""
    choices, options = [], record.options
    # An antenna in a fade of the steady paths is the one that shows a small motion.
    for antenna, given in enumerate(antennas):
        frames = [conditioned(frame, aligns)[0] for frame in given]
        frames = [each for each in frames if each.layout.antennas == frames[0].layout.antennas]
        with suppress(NoSteadyPathError):
            frames = [aligned(frame) for frame in frames] if aligns else frames
            choices.append((*busiest_gate(frames, aligns), antenna, frames))
    if not choices:
        return
    gate_m, _, antenna, frames = max(choices, key=lambda each: each[1])
    if options.gate_m is None:
        options = replace(options, gate_m=_said(gate_m))
    if len(choices) > 1:
        say(f"the micro-Doppler is that of antenna {antenna}, where most moves")
    spectrogram = Spectrogram(frames[0].layout, options)
    record.velocity_mps = spectrogram.velocity_mps
    for frame in frames:
        record.spectra.extend(spectrogram.add(frame, []))


def _said(gate_m: float) -> float:
    say(f"the micro-Doppler is that at {gate_m:.3g} m, where most moves")
    return gate_m
