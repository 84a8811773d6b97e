"""Runs gr-radar's flowgraphs and ours in turn, on the same samples, and prints the ratios."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import example_window
import links
import numpy as np
import ours
import rig
import street
from gnuradio import gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.cli.printing import own_stdout
from growth import growth_ms
from kernel_times import kernel_times

EXAMPLE_WINDOW = "street.grc with its window"
MAP, SIMULATOR = "gr-radar map", "gr-radar simulator"
STREETS = {
    f"street of {name}, {method}": (name, method)
    for name in street.MOVERS
    for method in ("refined", "zero-fill")
}
EXAMPLE = Path(__file__).parents[1] / "examples/street.toml"
BASELINE_OF = {**dict.fromkeys([*STREETS, *ours.ESTIMATORS], MAP), "emulator": SIMULATOR}
LARGE = (3300, 2240)


def spread(values: Any) -> dict[str, float]:
    return {
        "median": float(np.median(values)),
        "least": float(min(values)),
        "most": float(max(values)),
    }


def in_own_process(
    job: str, size: tuple[int, int], samples: np.ndarray, cpis: int, method: str = "refined"
) -> dict[str, float]:
    """For peak memory, and so that Qt does not slow what is measured after it."""
    with tempfile.NamedTemporaryFile(suffix=".npy") as file:
        np.save(file.name, samples)
        command = [
            sys.executable,
            __file__,
            "--child",
            json.dumps([job, size, file.name, cpis, method]),
        ]
        if job.endswith("window") and "DISPLAY" not in os.environ and shutil.which("xvfb-run"):
            command = ["xvfb-run", "-a", "-s", "-screen 0 1280x800x24", *command]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def child(job: str, size: list[int], path: str, cpis: int, method: str) -> dict[str, float]:
    if job == "link":
        return links.measure(method)
    kind = ours.on_street if job.startswith("street") else ours.live
    work: Any = ours.detect if job == "detect" else partial(kind, window=job.endswith("window"))
    if job == EXAMPLE_WINDOW:
        ms = example_window.ms_per_cpi()
    else:
        ms = work(method, rig.waveform(*size), np.load(path), cpis)
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return {"ms_per_cpi": ms, "peak_mb": int(peak_kb) * 1024 / 1e6}


def measure(quick: bool) -> dict[str, Any]:
    import baseline

    rounds, cpis = (2, 160) if quick else (5, 300)
    waveform = rig.waveform()
    samples, leaky = rig.received(waveform), rig.received(waveform, 30)
    sent, divisor = (
        rig.captured(si.Mapper(waveform, 1), si.Modulator(waveform)),
        baseline.sent_bins(waveform),
    )
    bursts = {name: street.received(waveform, name) for name in street.MOVERS}
    scene = si.load_scene(EXAMPLE)
    example = rig.heard(
        scene.waveform, si.TargetChannel(scene.waveform, scene.targets, **scene.channel)
    )
    baseline.require_map_shows_targets(waveform, samples, divisor)
    jobs: dict[str, Callable[[], float]] = {
        MAP: partial(baseline.map_only, waveform, samples, divisor, cpis // 3 + rig.WARM_UP_CPIS),
        **{
            name: partial(ours.on_street, method, waveform, bursts[movers], cpis // 2, name=movers)
            for name, (movers, method) in STREETS.items()
        },
        "street.toml, with tracks": partial(ours.follow, scene, example, cpis),
        **{
            method: partial(ours.detect, method, waveform, samples, cpis)
            for method in ours.ESTIMATORS
        },
        SIMULATOR: partial(baseline.simulator, waveform, sent, 8 if quick else 16),
        "emulator": partial(ours.emulate, waveform, sent, rig.TARGETS, cpis // 2),
        **{
            f"live, {m}": partial(ours.live, m, waveform, leaky, cpis * 3 // 4)
            for m in ("zero-fill", "refined")
        },
        "transmit": partial(ours.transmit, waveform, cpis),
    }
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for number in range(rounds):
        print(f"round {number + 1} of {rounds}", file=sys.stderr)
        for name, job in jobs.items():
            times[name].append(job())
    ratios = {
        name: spread(np.divide(times[base], times[name])) for name, base in BASELINE_OF.items()
    }

    size = (waveform.numerology.subcarriers, waveform.numerology.symbols)
    alone = {
        "refined": in_own_process("detect", size, samples, 100),
        "live, refined": in_own_process("live", size, leaky, 100),
        "live with a window, refined": in_own_process("window", size, leaky, 3 * cpis // 2),
    }
    periods_ms = {
        m: max(1e3 * waveform.numerology.cpi_s, float(np.median(times[m])) / rig.HELD_LOAD)
        for m in ours.ESTIMATORS
    }
    if not quick:
        for name in ("street", "street with a window"):
            alone[f"{name}, refined"] = in_own_process(name, size, bursts["points"], 3 * cpis // 2)
        alone[EXAMPLE_WINDOW] = in_own_process(EXAMPLE_WINDOW, size, np.zeros(0), 0)
        alone["live with a window, zero-fill"] = in_own_process(
            "window", size, leaky, 3 * cpis // 2, "zero-fill"
        )
        large = rig.received(rig.waveform(*LARGE))[:3]
        alone |= {
            f"ten times the grid, {m}": in_own_process("detect", LARGE, large, 64, m)
            for m in ours.ESTIMATORS
        }
    models = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "machine": (
            f"{len(os.sched_getaffinity(0))} cores, {(models or ['unknown CPU'])[0]}, GNU Radio"
            f" {gr.version()}"
        ),
        "cpi_ms": 1e3 * waveform.numerology.cpi_s,
        "ratios": {name: ratio["median"] for name, ratio in ratios.items()},
        "ratio_spread": ratios,
        "ms_per_cpi": {name: spread(values) for name, values in times.items()},
        "latency_ms": {
            m: spread(ours.latencies_ms(m, waveform, samples, cpis, period_ms))
            for m, period_ms in periods_ms.items()
        },
        "latency_period_ms": periods_ms,
        "street_movers_found": ours.MOVERS_FOUND,
        "growth_ms": {} if quick else growth_ms(waveform),
        "links": {
            name: in_own_process("link", size, np.zeros(0), 0, name)
            for name in ([] if quick else links.LINKS)
        },
        "in_own_process": alone,
        "kernels": kernel_times(waveform, samples[0]),
    }


def as_text(results: dict[str, Any]) -> str:
    def shown(values: dict[str, float]) -> str:
        return "{median:7.2f} ({least:.2f} to {most:.2f})".format(**values)

    lines = [
        results["machine"],
        f"A CPI lasts {results['cpi_ms']:.2f} ms. Medians, with the least and the most.",
    ]
    for key, title in (
        ("ms_per_cpi", "ms per CPI"),
        ("ratio_spread", "Rate against gr-radar"),
        ("latency_ms", "ms from last sample to detections"),
    ):
        lines += [
            "",
            title,
            *(f"  {name:<36}{shown(values)}" for name, values in results[key].items()),
        ]
    for key, title, form in (
        ("latency_period_ms", "ms between CPIs for that latency", "7.2f"),
        ("street_movers_found", "The street's ten movers that a CPI had", "7.2f"),
        ("growth_ms", "ms for si.estimate with refined, and for an update", "7.2f"),
    ):
        lines += ["", title, *(f"  {name:<36}{v:{form}}" for name, v in results[key].items())]
    lines += [
        "",
        "Whole links: ms per CPI, over its length, against gr-radar; latency, its 99%, the period",
    ]
    map_ms = results["ms_per_cpi"][MAP]["median"]
    lines += [
        f"  {name:<36}{run['ms_per_cpi']:7.2f}{run['ms_per_cpi'] / run['cpi_ms']:7.2f}"
        f"{map_ms / run['ms_per_cpi']:7.2f}{run['latency_ms']:7.1f}{run['latency_99_ms']:7.1f}"
        f"{run['latency_period_ms']:7.1f}"
        for name, run in results["links"].items()
    ]
    lines += ["", "In a process of its own: ms per CPI, peak MB"]
    lines += [
        f"  {name:<36}{run['ms_per_cpi']:7.2f}{run['peak_mb']:7.0f}"
        for name, run in results["in_own_process"].items()
    ]
    floor_ms = results["kernels"]["fft_floor_ms"]
    lines += ["", f"Kernels: ms, and FFT floors of {floor_ms:.2f} ms"]
    for name, times in results["kernels"]["times"].items():
        ms = times["cpp_ms"]
        lines.append(f"  {name:<36}{ms:7.2f}{ms / floor_ms:7.1f}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quick", action="store_true", help="fewer rounds, and no large grid, growth or links"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--child", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    with own_stdout() as out:
        results = child(*args.child) if args.child else measure(args.quick)
        print(json.dumps(results) if args.json or args.child else as_text(results), file=out)


if __name__ == "__main__":
    main()
