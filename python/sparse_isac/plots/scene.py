"""Each method's range profile of one scene, with the truth and the detections marked."""

import numpy as np

from ..emulation.scoring import Report, pair_up
from ..files.reading import PathLike
from ..model.gates import RangeGates
from ..model.layout import Layout
from ..model.numerology import metres_per_sample
from ..model.target import Target
from .figures import decibels, new_figure, save


def draw_scene(
    path: PathLike,
    truth: list[Target],
    reports: list[Report],
    profiles: list[np.ndarray],
    layout: Layout,
    is_gated: bool = False,
) -> None:
    """The truth's `snr_db` is its power, since the noise per element is 1.

    `is_gated`: the reports come from range gates, and the profiles from the first of them.
    """
    figure, axes = new_figure(
        len(reports), 1, (9, 0.8 + 1.9 * len(reports)), sharex=True, sharey=True
    )
    furthest_m = max((target.range_m for target in truth), default=layout.unambiguous_range_m)
    shown_m = min(
        1.3 * furthest_m + 10 * layout.cells[0] * layout.unambiguous_range_m,
        reports[0]["unambiguous_range_m"] if is_gated else layout.unambiguous_range_m,
    )
    levels = [target.snr_db or 0 for target in truth] or [float(decibels(profiles[0]).max())]
    for plot, report, profile in zip(axes, reports, profiles, strict=True):
        span_m = report["unambiguous_range_m"]
        range_m = np.arange(profile.size) * span_m / profile.size
        if is_gated:
            comb = layout.step_in_symbol if report["method"] == "autocorrelation" else 1
            range_m *= layout.unambiguous_range_m / comb / span_m
            # Further out, the first gate shows only the aliases of other gates' echoes.
            range_m = range_m[
                range_m <= RangeGates(layout, span_m).zones[0, 1] * metres_per_sample(layout.num)
            ]
            span_m = np.inf
        label = "profile, first gate" if is_gated else "profile"
        plot.plot(range_m, decibels(profile)[: range_m.size], linewidth=1, label=label)
        plot.plot(
            [t.range_m % span_m for t in truth],
            [t.snr_db for t in truth],
            "k+",
            markersize=11,
            label="truth",
        )
        found = report["targets"]
        style = {
            "markersize": 12,
            "markerfacecolor": "none",
            "markeredgewidth": 2,
            "color": "tab:green",
        }
        plot.plot(
            [t["range_m"] for t in found],
            [t["power_db"] for t in found],
            "o",
            label="found",
            **style,
        )
        missed = [
            t
            for t, match in zip(truth, pair_up(truth, report, layout, is_gated), strict=True)
            if not match
        ]
        for target in missed:
            place = (target.range_m % span_m, target.snr_db)
            plot.annotate(
                "missed",
                place,
                (0, -20),
                textcoords="offset points",
                ha="center",
                color="tab:red",
                weight="bold",
            )
        plot.set_title(
            f"{report['method']}: {len(truth) - len(missed)} of {len(truth)} found", loc="left"
        )
        plot.set(ylabel="Power (dB)", xlim=(0, shown_m), ylim=(min(levels) - 25, max(levels) + 10))
    axes[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncol=3, frameon=False, borderaxespad=0)
    axes[-1].set_xlabel("Range (m)")
    save(figure, path)
