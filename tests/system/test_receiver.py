"""The receiver in real rooms, on its own clock, and when it cannot lock."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.aligner import TransmissionAligner
from gnuradio.sparse_isac.ofdm.transmission import OwnTransmission
from gnuradio.sparse_isac.receiver.search.searcher import Searcher
from gnuradio.sparse_isac.receiver.tuning import TUNING
from rigs import (
    ROOT,
    cli,
    detect,
    on_air,
    python,
    reports_of,
    resident_mb,
    source,
    split_ghosts,
    stream,
    tag,
)
from scenes import figure, gaussian, rms, trials

B210 = si.Numerology(3.5e9, 60e3, 200, 360, cp_samples=18)
WIDE = si.Numerology(24e9, 120e3, 600, 128, fft_size=768, cp_samples=54)
SMALL = si.Numerology(3.5e9, 60e3, 100, 64, cp_samples=12)
TINY = si.Numerology(3.5e9, 60e3, 60, 32, cp_samples=8)
MOVERS = {"remove_static": True, "false_alarms": 1e-4}
ALL_TIMINGS = pytest.mark.parametrize("timestamps", [True, False, "receive"])


def pilots(num):
    return si.Waveform(num, si.allocate(num, active=num.subcarriers // 3, seed=1))


def alone(reports, range_m, velocity_mps, within=(3, 1)):
    pairs = [split_ghosts(report, range_m, velocity_mps, within) for report in reports]
    assert all(found and not ghosts for found, ghosts in pairs), pairs
    return [found for found, _ in pairs]


def scores(found, range_m, velocity_mps):
    """The RMS error in error bars, of range and of velocity."""
    return (
        rms([(t["range_m"] - range_m) / t["range_std_m"] for t in found]),
        rms([(t["velocity_mps"] - velocity_mps) / t["velocity_std_mps"] for t in found]),
    )


@ALL_TIMINGS
@pytest.mark.parametrize("num", [B210, WIDE], ids=["B210", "wide"])
@pytest.mark.parametrize("ppm", [-25, 0.003, 25])
def test_a_receiver_on_its_own_clock(ppm, num, timestamps):
    options = {"flaws": si.Flaws(clock_ppm=ppm), "timestamps": timestamps, "remote": True}
    reports, status = on_air(pilots(num), [si.Target(40, 9, -8)], 8, MOVERS, **options)
    assert len(alone(reports, 40, 9)) >= 6
    assert status["clock_ppm"] == pytest.approx(ppm, abs=0.05)
    assert status["offset_hz"] == pytest.approx(-ppm * num.carrier_hz / 1e6, rel=1e-3, abs=1)


@ALL_TIMINGS
@pytest.mark.parametrize(
    ("num", "target"),
    [
        (B210, si.Target(3, 1.2, 22)),
        (WIDE, si.Target(3, 1.2, 22)),
        (B210, si.Target(30, 8, 40)),
        (WIDE, si.Target(20, -1, 36)),
        (B210, si.Target(25, 0.9, 33)),
    ],
    ids=["person", "person, wide", "mover above the leakage", "truck, wide", "slow truck"],
)
def test_a_strong_mover_keeps_its_place_and_honest_error_bars(num, target, timestamps):
    reports, _ = on_air(pilots(num), [target], 20, MOVERS, timestamps=timestamps, droop_db=0)
    found = alone(reports, target.range_m, target.velocity_mps, (1, 0.2))
    in_range, in_velocity = scores(found, target.range_m, target.velocity_mps)
    figure(f"{target}, {timestamps}: {in_range:.1f} and {in_velocity:.1f} error bars")
    assert len(found) == 20 and max(in_range, in_velocity) < 2.5


@pytest.mark.parametrize("turn_on_s", [3e-6, 500e-6])
def test_an_amplifier_that_takes_time_to_turn_on(turn_on_s):
    flaws = si.Flaws(turn_on_s=turn_on_s)
    reports, _ = on_air(pilots(WIDE), [si.Target(40, 9, -10)], 6, MOVERS, flaws=flaws)
    assert len(alone(reports[-5:], 40, 9)) == 5


def test_range_counts_from_the_earliest_path_and_a_stronger_one_is_named():
    targets = [si.Target(30, 0, 38), si.Target(60, 9, -5)]
    reports, status = on_air(pilots(WIDE), targets, 5, MOVERS, timestamps=False)
    assert len(alone(reports, 60, 9)) == 5
    assert status["stronger_behind_db"] == pytest.approx(8, abs=0.5)


def test_damage_is_counted_and_the_cpi_is_kept():
    flaws = si.Flaws(interference_db=35, interference_share=0.1, spur_db=40)
    waveform = si.Waveform(B210, np.ones(200, bool))
    reports, status = on_air(waveform, [si.Target(40, 9, -20)], 10, MOVERS, flaws=flaws)
    assert len(alone(reports, 40, 9)) == 10
    assert 0.08 < status["hit_symbols"] / 3600 < 0.25 and status["jammed_subcarriers"] >= 10


def test_time_s_is_the_time_on_the_air():
    reports, _ = on_air(pilots(SMALL), [si.Target(40, 90, 0)], 6, MOVERS)
    steps = np.diff([report["time_s"] for report in reports])
    assert steps == pytest.approx([(SMALL.cpi_samples + 512) / SMALL.sample_rate_hz] * 5)
    waveform = pilots(SMALL)
    chain = si.Mapper(waveform, 3), si.TargetChannel(waveform, mode="grid")
    times = [report["time_s"] for report in detect(*chain, si.RefinedEstimator(waveform))]
    assert times == pytest.approx((np.arange(3) + 0.5) * 64 * (128 + 12) / 7.68e6)


@pytest.mark.parametrize("timestamps", [True, False])
def test_aligned_samples_demodulate_to_the_same_range(timestamps):
    """The aligner cuts at whole samples, and its tag tells the demodulator the rest."""
    waveform = pilots(SMALL)
    chain = si.FrameAligner(waveform, output="samples"), si.Demodulator(waveform)
    samples = source(recorded(waveform, 6), [tag(0, "rx_time", (1, 0.0))] * timestamps)
    reports = detect(samples, *chain, si.RefinedEstimator(waveform, **MOVERS))
    assert len(alone(reports, 40, 90, (1.5, 9))) >= 4


@ALL_TIMINGS
def test_a_file_arrives_bit_exact_on_the_receivers_own_clock(timestamps):
    waveform = si.Waveform(B210, si.allocate(B210, active=50, seed=1), payload=True)
    data = np.random.default_rng(2).integers(0, 256, 150_000, np.uint8)
    points = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / np.sqrt(2)
    symbols = points[(data[:, None] >> [6, 4, 2, 0] & 3).ravel()]
    flaws = si.Flaws.of("b210", clock_ppm=20, turn_on_s=0)
    radio = si.EmulatedRadio(waveform, flaws=flaws, timestamps=timestamps, paced=False)
    cpis = -(-symbols.size // (150 * 360))
    sending = source(np.resize(symbols, symbols.size * 2)), si.Mapper(waveform)
    sending += si.Modulator(waveform), si.BurstTimer(waveform, False)
    aligner = si.FrameAligner(waveform, output="samples", cpis=cpis, remote=True)
    heard = stream(*sending, radio, aligner, si.Demapper(waveform))[: symbols.size]
    pairs = ((heard.real > 0) + 2 * (heard.imag > 0)).reshape(-1, 4)
    assert np.array_equal(pairs @ [64, 16, 4, 1], data)


def test_a_lime_locks_again_after_a_long_underflow():
    faults = [si.Fault("underflow", 4.5 * SMALL.cpi_s, 150 * SMALL.cpi_s)]
    options = {"timestamps": "receive", "faults": faults}
    estimating = MOVERS | {"false_alarms": 1e-6}
    reports, status = on_air(pilots(SMALL), [si.Target(40, 90, 0)], 300, estimating, **options)
    assert len(alone(reports, 40, 90, (3, 9))) >= 295 and status["underflows"] == 1


def recorded(waveform, cpis, **radio):
    chain = si.Mapper(waveform, cpis), si.Modulator(waveform), si.BurstTimer(waveform, False)
    radio = si.EmulatedRadio(
        waveform, [si.Target(40, 90, 0)], timestamps=False, paced=False, hold_range=True, **radio
    )
    return stream(*chain, radio, blocks.head(8, cpis * (waveform.numerology.cpi_samples + 512)))


def test_an_rx_time_that_steps_back_loses_no_more_than_a_cpi_or_two():
    waveform = pilots(SMALL)
    samples = recorded(waveform, 20)
    tags = [tag(0, "rx_time", (100, 0.0)), tag(samples.size // 3, "rx_time", (7, 0.5))]
    aligner = si.FrameAligner(waveform)
    reports = detect(source(samples, tags), aligner, si.RefinedEstimator(waveform, **MOVERS))
    assert len(alone(reports, 40, 90, (3, 9))) >= 17


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (np.conj, "I and Q are swapped"),
        (lambda x: x[:5000], "only 5000 samples"),
        (np.zeros_like, "all zero"),
        (lambda x: x * np.exp(2j * np.pi * 0.3 * np.arange(x.size)), None),
    ],
)
def test_a_flowgraph_without_lock_says_why(spoil, words, capfd):
    waveform = pilots(SMALL)
    aligner = si.FrameAligner(waveform)
    reports = detect(source(spoil(recorded(waveform, 12))), aligner, si.ZeroFillEstimator(waveform))
    said = "".join(capfd.readouterr())
    if words is None:  # Any offset is either followed or named.
        assert len(reports) >= 9 or "frequency offset" in said
    else:
        assert not reports and words in said and words in aligner.status["cause"]


def test_a_fruitless_search_keeps_to_its_share_of_the_time(monkeypatch):
    """It counts its work, at 10 ns for each point of an FFT, so no clock is needed to see that."""
    waveform, spend = pilots(replace(B210, symbols=720, symbol_period_s=None)), Searcher.spend
    noise = gaussian(np.random.default_rng(1), 2**23).astype(np.complex64) / 10
    noise.tofile("noise.cf32")

    def seconds_of_work(paces_search, count):
        points, top = [], gr.top_block()
        monkeypatch.setattr(Searcher, "spend", lambda own, n: points.append(n) or spend(own, n))
        aligner = TransmissionAligner(
            OwnTransmission(waveform, True, "cpp"), paces_search=paces_search
        )
        top.connect(
            blocks.file_source(8, "noise.cf32", False, 0, count),
            aligner,
            blocks.null_sink(8 * waveform.width),
        )
        si.run(top)
        assert not aligner.status["reported"]
        return 10e-9 * sum(points)

    # The stream can wait for 0.1 s, which is the credit that the search begins with.
    allowed_s = TUNING.search_share * noise.size / B210.sample_rate_hz + 0.1
    assert 0.5 * allowed_s < seconds_of_work(True, noise.size) < 1.1 * allowed_s
    assert seconds_of_work(False, noise.size // 8) > 1.1 * allowed_s


def mixed_faults(rng, count, period_s):
    """One in every three CPIs, from a sample to three CPIs long. Some of them overlap."""
    kinds = rng.choice(["overflow", "underflow", "late"], count)
    starts = np.sort(rng.uniform(3, 3 * count, count)) * period_s
    lengths = np.maximum(10 ** rng.uniform(-4, 0.5, count) * period_s, 1 / TINY.sample_rate_hz)
    return [
        si.Fault(str(kind), *times) for kind, *times in zip(kinds, starts, lengths, strict=True)
    ]


@ALL_TIMINGS
@pytest.mark.parametrize("count", [100, pytest.param(500, marks=pytest.mark.long)])
def test_mixed_faults_give_no_false_range(count, timestamps):
    count = len(trials(count))
    period_s, sizes, errors = (TINY.cpi_samples + 512) / TINY.sample_rate_hz, [], {}

    def note(report):
        errors[report["cpi"]] = [abs(t["range_m"] - 150) for t in report["targets"]]
        sizes.extend([resident_mb()] * (len(errors) % 100 == 0))

    faults, cpis = mixed_faults(np.random.default_rng(count), count, period_s), 3 * count + 50
    options = {"timestamps": timestamps, "faults": faults, "on_report": note}
    estimating = MOVERS | {"false_alarms": 1e-8}
    _, status = on_air(pilots(TINY), [si.Target(150, 400, 5)], cpis, estimating, **options)
    worst_m = max(max(each, default=0) for each in errors.values())
    figure(
        f"{count} faults, {timestamps}: {status}; worst range error {worst_m:.1f} m; {sizes[::20]}"
    )
    assert status["reported"] == len(errors) == cpis - status["dropped"]
    assert worst_m < 10
    assert sum(map(len, errors.values())) > 0.99 * len(errors)
    assert max(errors) >= cpis - 2 and sizes[-1] - sizes[len(sizes) // 3] < 10


CALIBRATE = "calibrate", "--device", "emulated", "--preset", "b210"


def test_a_noisy_calibration_is_refused_and_a_fair_one_makes_no_ghosts():
    done = cli(*CALIBRATE, "--leakage-db", -20, status=1)
    assert "gain" in done.stderr and not list(Path().rglob("*.json"))
    cli(*CALIBRATE, "--leakage-db", 0)
    flags = "--device", "emulated", "--preset", "b210", "--cpis", 6, "--false-alarms", 1e-4
    reports = reports_of("live", *flags, "--remove-static")
    assert len(reports) == 6 and len({len(report["targets"]) for report in reports}) == 1
    plain = reports_of("live", *flags, "--remove-static", "--no-calibration")
    assert len(reports[0]["targets"]) == len(plain[0]["targets"]) > 0


def test_calibration_waits_for_a_late_start():
    cli(*CALIBRATE, "--fault", "late:0:0.3")
    (saved,) = Path().rglob("*.json")
    assert si.load_calibration(saved).leakage_delay_samples == pytest.approx(165.4, abs=0.05)


def test_the_example_of_two_radios():
    out = python(Path(ROOT / "examples/two_radios.py").read_text()).stdout
    numbers = [
        float(number)
        for number in re.findall(r"([-+\d.]+) (?:m|ppm)", "".join(sorted(out.splitlines())))
    ]
    assert numbers == pytest.approx([50, 7, 80, 12, 18], abs=0.6)


def test_a_room_is_not_saved_as_the_radios_response():
    done = cli(*CALIBRATE, "--flaw", "room=8", "--flaw", "room_db=25", status=2)
    assert "antennas in a room" in done.stderr and not list(Path().rglob("*.json"))


@pytest.mark.parametrize(("range_m", "ppm"), [(30, 2), (30, 4), (30, -7), (4, 0)])
def test_a_near_mover_above_the_leakage_is_not_the_reference(range_m, ppm):
    waveform = pilots(si.Numerology(5.8e9, 60e3, 180, 256, cp_samples=20))
    targets = [si.Target(range_m, 9, 38), si.Target(95, -21, -10)]
    flaws = si.Flaws(clock_ppm=ppm)
    reports, _ = on_air(waveform, targets, 6, MOVERS, flaws=flaws, remote=bool(ppm))
    assert len(reports) >= 4
    for report in reports:
        assert split_ghosts(report, 95, -21, (8, 4))[0], report


@pytest.mark.parametrize("periods", [0.3, 2.5, 20])
def test_a_transmitter_that_stays_late_is_brought_back(periods):
    faults = [si.Fault("underflow", 4.5 * SMALL.cpi_s, periods * SMALL.cpi_s)]
    options = {"faults": faults, "flaws": si.Flaws(stays_late=True)}
    estimating = MOVERS | {"false_alarms": 1e-6}
    reports, status = on_air(pilots(SMALL), [si.Target(40, 90, 0)], 250, estimating, **options)
    assert len(alone(reports, 40, 90, (3, 9))) > 100 and reports[-1]["cpi"] == 249
    assert status["late_bursts"] > 0
