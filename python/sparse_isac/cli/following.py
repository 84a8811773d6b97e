"""The flags for tracks and micro-Doppler, and what they lead to at the end of a run."""

import argparse
import math
from pathlib import Path
from typing import Any

from ..emulation.track_scoring import TrackScore
from ..files.export import EXPORT_SUFFIXES, export
from ..files.scene import Scene
from ..files.writing import check_new
from ..model.target import Target, moved
from ..plots.figures import PICTURE_SUFFIXES
from ..plots.spectrogram import draw_spectrogram
from ..tracking.micro_doppler import SpectrogramOptions
from ..tracking.record import SpectrogramRecord
from ..tracking.swing import swing_of
from ..tracking.tracks import TrackOptions
from . import say
from .arguments import add_numbers, given

_TRACK_FLAGS = {
    "confirm_hits": "detections before a track is reported; default 3",
    "coast_s": "how many seconds a track outlives its last detection; default 0.5",
    "extent_m": "a vehicle's length in m where none is measured; default 5. 0 tracks every point",
}
_SPECTROGRAM_FLAGS = {
    "track_id": "the track for --micro-doppler and --serve; default: the strongest",
    "gate_m": "a fixed range in m for --micro-doppler, in place of a track",
    "window_s": "the seconds in each spectrum; default: one that suits a walker",
    "max_speed_mps": "the edge of the spectrogram, in m/s; default: from the window",
}


def add_following(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tracks and micro-Doppler")
    group.add_argument("--track", action="store_true", help="follow the targets from CPI to CPI")
    add_numbers(group, _TRACK_FLAGS)
    group.add_argument(
        "--micro-doppler",
        action="append",
        default=[],
        metavar="FILE",
        help="velocity against time, as a picture (.png) or arrays (.npz, .mat); may be repeated",
    )
    add_numbers(group, _SPECTROGRAM_FLAGS)


def tracking_of(args: argparse.Namespace) -> TrackOptions | None:
    if args.track or (args.micro_doppler and args.gate_m is None):
        return TrackOptions(**given(args, _TRACK_FLAGS))
    _refuse(given(args, _TRACK_FLAGS), "--track")
    return None


def spectrogram_of(args: argparse.Namespace) -> SpectrogramRecord | None:
    if not args.micro_doppler:
        unused = given(args, _SPECTROGRAM_FLAGS)
        if getattr(args, "serve", None) and "track_id" in unused:
            _refuse({} if args.track else {"track_id": unused["track_id"]}, "--track")
            del unused["track_id"]
        _refuse(unused, "--micro-doppler")
        return None
    suffixes = PICTURE_SUFFIXES + EXPORT_SUFFIXES
    for name in args.micro_doppler:
        if check_new(name, args.force).suffix.lower() not in suffixes:
            raise ValueError(f"--micro-doppler is {name!r}; it must end in {', '.join(suffixes)}")
    return SpectrogramRecord(SpectrogramOptions(**given(args, _SPECTROGRAM_FLAGS)))


def _refuse(unused: dict[str, Any], needed: str) -> None:
    for name in unused:
        raise ValueError(f"--{name.replace('_', '-')} goes with {needed}")


def save_spectrogram(args: argparse.Namespace, record: SpectrogramRecord | None) -> None:
    if record is None:
        return
    if not record.spectra:
        raise RuntimeError(
            "there is no micro-Doppler to save: the track was never confirmed, or the run was "
            "shorter than one window. Give more CPIs, another --track-id, or --gate-m"
        )
    arrays = record.arrays()
    last = arrays["track_id"] == arrays["track_id"][-1]
    if swing := swing_of(arrays["time_s"][last], arrays["velocity_mps"], arrays["power"][last]):
        say(
            f"a part swings at {swing.frequency_hz:.3g} Hz, by up to {swing.peak_speed_mps:.3g} m/s"
        )
        arrays |= {
            "swing_frequency_hz": swing.frequency_hz,
            "swing_peak_speed_mps": swing.peak_speed_mps,
        }
    rate = record.rate()
    if not (swing or rate):
        say("no part draws a swinging curve in the micro-Doppler")
    if rate:
        # Two legs that swing in turn make the echo repeat twice in each swing.
        repeats = max(round(rate.per_min / (60 * swing.frequency_hz)), 1) if swing else 1
        per_min, std_per_min = (value / repeats for value in rate)
        say(f"the motion repeats {per_min:.1f} +- {std_per_min:.2g} times a minute")
        arrays |= {"rate_per_min": per_min, "rate_std_per_min": std_per_min}
    else:
        say("there is no periodic motion to give a rate for")
        arrays |= {"rate_per_min": math.nan, "rate_std_per_min": math.nan}
    for name in args.micro_doppler:
        if Path(name).suffix.lower() in EXPORT_SUFFIXES:
            export(name, arrays, args.force)
        else:
            draw_spectrogram(name, arrays)
        say(f"the micro-Doppler is in {name}")


def truth_at(scene: Scene, time_s: float) -> list[Target]:
    """The targets at a report's time."""
    elapsed_s = time_s - scene.waveform.numerology.cpi_s / 2
    return [moved(t, 0 if scene.channel.get("hold_range") else elapsed_s) for t in scene.targets]


class Referee:
    """Holds the tracks of an emulated scene against its truth."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._scores: dict[str, TrackScore] = {}

    def add(self, report: dict[str, Any]) -> None:
        if "tracks" in report:
            if report["method"] not in self._scores:
                self._scores[report["method"]] = TrackScore(self._scene.waveform.layout)
            self._scores[report["method"]].add(
                truth_at(self._scene, report["time_s"]), report["tracks"]
            )

    def conclude(self) -> None:
        for method, score in self._scores.items():
            figures = score.figures()
            errors = "at 95%, {position_m:.3g} m and {velocity_mps:.3g} m/s; "
            text = errors * math.isfinite(figures["position_m"]) + (
                "{missed:.2%} missed, {false:.2%} false, {id_switches} changes of id, GOSPA "
                "{gospa_m:.3g} m"
            )
            say(f"{method} tracks against the truth: {text.format(**figures)}")
