"""The part of `design` that starts from needs."""

import argparse
import math
import re
from typing import Any, NamedTuple

import numpy as np

from ..model.checks import whole
from ..model.peak_sidelobes import Sidelobes
from ..model.waveform import Waveform
from ..plots.cost import Curve
from ..studies.cheapest import DESIGNED, Designer, Offer, Resources
from ..studies.confirm import confirm
from ..studies.needs import ERRORS, Needs, region_of
from . import say
from .arguments import add_numbers, given

NEEDS = {
    "range_std_m": "the most error in range, as a standard deviation",
    "velocity_std_mps": "the same in velocity",
    "angle_std_deg": "the same in angle",
    "sidelobe_db": "the highest sidelobe in range and velocity, as in -13",
    "max_range_m": "no ambiguity out to here; default: as far as the free elements allow",
    "max_speed_mps": "the same in speed, either way",
}
_CURVE_POINTS = 16
# Of the trials' RMS error, before it counts as a miss.
_DEVIATIONS = 3


class Answer(NamedTuple):
    waveform: Waveform
    figures: dict[str, Any]
    curves: dict[str, Curve]


def add_needs(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "needs",
        "With any of these, ALLOCATION is what the link leaves free, by default everything, and "
        "the least of it that meets them is found.",
    )
    add_numbers(group, NEEDS)
    group.add_argument(
        "--blocks",
        nargs="?",
        const="12x14",
        metavar="SUBCARRIERSxSYMBOLS",
        help="take whole resource blocks, of 12x14 unless given; default: single elements",
    )
    add_numbers(group, {"trials": "confirm the errors by a Monte Carlo run of so many"})


def _block_of(text: str | None) -> tuple[int, int]:
    if not (sizes := re.fullmatch(r"([1-9]\d{0,5})x([1-9]\d{0,5})", (text or "1x1").lower())):
        raise ValueError(f"--blocks is {text!r}; write SUBCARRIERSxSYMBOLS, as in 12x14")
    return int(sizes[2]), int(sizes[1])


def answer(args: argparse.Namespace, free: Waveform, snr_db: float) -> Answer:
    if args.transmitter:
        raise ValueError("with needs, the split is a part of the answer; leave --split out")
    trials, antennas = (
        whole("--trials", args.trials or 0, 0, 10**6),
        (free.antennas_m, free.transmitters_m),
    )
    resources = Resources(free.numerology, free.layout.mask, _block_of(args.blocks), *antennas)
    designer = Designer(resources, Needs(snr_db, args.angle_deg or 0, **given(args, NEEDS)))
    offers, needs, total = designer.offers(), designer.needs, free.mask.size
    layout = offers[DESIGNED].layout
    assert layout is not None
    sender = layout.transmitters.sender if layout.transmitters else None
    waveform = Waveform(
        free.numerology,
        layout.mask,
        "ones",
        antennas_m=antennas[0],
        transmitters_m=antennas[1],
        transmitter=sender,
    )
    sidelobe = Sidelobes(layout).highest(region_of(layout, needs))
    figures: dict[str, Any] = {
        "needs": {name: getattr(needs, name) for name in NEEDS},
        "sidelobe_in_region_db": 20 * math.log10(sidelobe) if sidelobe else None,
        "elements_per_transmitter": [part.size for part in layout.parts],
        "shares": {kind: own.layout and own.layout.size / total for kind, own in offers.items()},
    }
    if trials:
        figures["monte_carlo"] = run = confirm(waveform, needs, trials)
        for name, what in ERRORS.items():
            most = getattr(needs, name) or math.inf
            if run.get(name, 0) > most * (1 + _DEVIATIONS / math.sqrt(2 * trials)):
                say(f"warning: the trials' error in {what} is {run[name]:.3g}, above the need")

    def curve(offer: Offer) -> Curve:
        rungs = np.unique(np.geomspace(1, offer.ladder.rungs, _CURVE_POINTS).round().astype(int))
        points = [designer.errors(offer.ladder.mask_at(rung)) for rung in rungs]
        chosen = designer.errors(offer.layout.mask) if offer.layout else None
        points = sorted([*points, *filter(None, [chosen])], key=lambda point: point[0])
        return Curve(
            [
                (size / total, own)
                for size, own in points
                if own["range_std_m"] < free.layout.unambiguous_range_m
            ],
            chosen and (chosen[0] / total, chosen[1]),
        )

    return Answer(waveform, figures, {kind: curve(offer) for kind, offer in offers.items()})


def lines_of(figures: dict[str, Any]) -> list[tuple[str, str]]:
    sidelobe_db = figures["sidelobe_in_region_db"]
    sidelobe = "none" if sidelobe_db is None else f"{sidelobe_db:.4g} dB"
    lines = [("Peak sidelobe between the targets", sidelobe)]
    if len(counts := figures["elements_per_transmitter"]) > 1:
        lines.append(("Elements of each transmitter", ", ".join(map(str, counts))))
    for kind, share in figures["shares"].items():
        cost = "none was found that meets the needs" if share is None else f"{100 * share:.4g}%"
        lines.append((f"Share of the link, {kind}", cost))
    if run := figures.get("monte_carlo"):
        lines.append((f"Found in {run['trials']} trials", f"{run['found']:.1%}"))
        unsure = f"+-{1 / math.sqrt(2 * run['trials']):.0%}"
        for (name, what), unit in zip(ERRORS.items(), ("m", "m/s", "degrees"), strict=True):
            lines += [(f"Their RMS error in {what}", f"{run.get(name, 0):.4g} {unit} {unsure}")] * (
                name in run
            )
    return lines
