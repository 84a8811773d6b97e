"""Range beyond the cyclic prefix, on echoes made from the equations and on the emulator's."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.receiver.gates.cross_ambiguity import CrossAmbiguity
from gnuradio.sparse_isac.receiver.gates.replicas import Capture
from gnuradio.sparse_isac.receiver.gates.strong_echoes import cancel_strong_echoes
from rigs import ROOT, cli, detect, reports_of, source, stream
from scipy import fft, ndimage, signal

C = 299_792_458.0
PAPER = si.Numerology(24e9, 120e3, 1000, 720, cp_samples=72)
B210 = si.Numerology(3.5e9, 60e3, 200, 720, cp_samples=18)
WIFI = si.Numerology(5.2e9, 312.5e3, 56, 100, cp_samples=16)
ESTIMATORS = si.ZeroFillEstimator, si.RefinedEstimator, si.AutocorrelationEstimator


def waveform_of(num, mask="full"):
    k, rng = np.arange(num.subcarriers), np.random.default_rng(1)
    masks = {"full": k >= 0, "random": rng.permutation(k) < 0.4 * k.size, "comb": k % 4 == 0}
    return si.Waveform(num, masks[mask])


def metres(num, symbols):
    return symbols * num.symbol_samples * C / 2 / num.sample_rate_hz


def sent_samples(waveform):
    """One CPI in which an element has a power of 1, as white noise of power 1 has."""
    num = waveform.numerology
    grid = np.zeros((num.symbols, num.fft_size), complex)
    grid[:, waveform.columns - num.subcarriers // 2] = waveform.pilot_grid
    return fft.ifft(grid, norm="ortho")[:, np.arange(-num.cp_samples, num.fft_size)].ravel()


def heard(waveform, paths, cpis=1, droop_db=0, late=0, ppm=0, seed=0):
    """`paths` are (m, m/s, dB per element). `ppm` is the error of the receiver's own clock."""
    num, rng = waveform.numerology, np.random.default_rng(seed)
    x = np.tile(sent_samples(waveform), cpis)
    size = fft.next_fast_len(x.size + 10 * num.symbol_samples)
    f, t = fft.fftfreq(size), np.arange(size) / num.sample_rate_hz
    spectrum = fft.fft(x, size) * 10 ** (-droop_db * np.sin(np.pi * f) ** 2 / 20)
    y = np.zeros(size, complex)
    for range_m, speed_mps, db in paths:
        delay = late + 2 * range_m / C * num.sample_rate_hz
        echo = fft.ifft(spectrum * np.exp(2j * np.pi * (rng.random() - f * delay)))
        y += 10 ** (db / 20) * echo * np.exp(4j * np.pi * speed_mps * num.carrier_hz / C * t)
    if ppm:
        fine, at = signal.resample(y, 4 * size), np.arange(size) * 4 * (1 + ppm * 1e-6)
        y = ndimage.map_coordinates(fine, [at], order=5)
        y *= np.exp(2j * np.pi * ppm * 1e-6 * num.carrier_hz * t)
    y += (rng.normal(size=size) + 1j * rng.normal(size=size)) / 2**0.5
    return y * waveform.gain * num.fft_size**0.5


def found(waveform, samples, max_range_m, estimator=si.RefinedEstimator, **options):
    demodulator = si.Demodulator(waveform, max_range_m=max_range_m)
    options.setdefault("false_alarms", 1e-4)
    return detect(source(samples), demodulator, estimator(waveform, **options))


def assert_finds(report, paths, within_m, within_db=1.6):
    """Each path once and nothing else, with the SNR that the noise alone allows."""
    targets = sorted(report["targets"], key=lambda target: target["range_m"])
    assert [t["range_m"] for t in targets] == pytest.approx(
        sorted(path[0] for path in paths), abs=within_m
    )
    for target, (_, speed_mps, db) in zip(targets, sorted(paths), strict=True):
        assert target["snr_db"] == pytest.approx(db, abs=within_db)
        if target["velocity_mps"] is not None:
            error = abs(target["velocity_mps"] - speed_mps)
            assert error < 5 * target["velocity_std_mps"] + 0.01 * abs(speed_mps) + 0.01


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("mask", ["full", "random", "comb"])
@pytest.mark.parametrize("num", [B210, WIFI], ids=["b210", "wifi"])
def test_each_method_finds_far_echoes_once(num, mask, estimator):
    waveform = waveform_of(num, mask)
    paths = [(metres(num, 0.43), 0, 5), (metres(num, 2.71), 40, 5)]
    (report,) = found(waveform, heard(waveform, paths), metres(num, 3), estimator)
    assert_finds(report, paths, 3)
    assert report["unambiguous_range_m"] == metres(num, 3)


@pytest.mark.parametrize("mask", ["full", "random", "comb"])
def test_weak_echoes_lose_little_anywhere_and_have_honest_error_bars(mask):
    """These are too weak to be cancelled, and so are placed by the gates alone."""
    waveform, errors, losses = waveform_of(B210, mask), [], []
    for seed, symbols in enumerate(np.linspace(0.1, 1.9, 10)):
        range_m = metres(B210, symbols)
        samples = heard(waveform, [(range_m, 3, -18)], seed=seed)
        ((target,),) = (r["targets"] for r in found(waveform, samples, metres(B210, 2)))
        errors.append((target["range_m"] - range_m) / target["range_std_m"])
        errors.append((target["velocity_mps"] - 3) / target["velocity_std_mps"])
        losses.append(-18 - target["snr_db"])
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.5
    assert max(losses) < 1.5


@pytest.mark.parametrize(
    ("num", "mask", "weak_db"), [(PAPER, "random", -25), (B210, "full", -22), (WIFI, "full", -8)]
)
def test_strong_echoes_leave_the_floor_alone(num, mask, weak_db):
    waveform = waveform_of(num, mask)
    paths = [
        (metres(num, 0.06), -9, weak_db),
        (metres(num, 0.57), 0, 30),
        (metres(num, 0.93), 7, weak_db),
        (metres(num, 1.31), 2, 30),
    ]
    samples = heard(waveform, [(0, 0, 55), *paths], droop_db=0.5)
    (report,) = found(waveform, samples, metres(num, 1.5), remove_leakage=True)
    assert_finds(report, paths, 2)


@pytest.mark.parametrize(("delay", "doppler"), [(-3.25, 0), (411.6, -2.1e-4)])
def test_the_cross_ambiguity_gives_an_echos_place_and_energy(delay, doppler):
    sent = sent_samples(waveform_of(B210))[:50_000].astype("c8")
    echo = fft.ifft(fft.fft(sent) * np.exp(-2j * np.pi * fft.fftfreq(sent.size) * delay))[500:-32]
    echo = (echo * np.exp(2j * np.pi * doppler * np.arange(echo.size))).astype("c8")
    found = CrossAmbiguity(sent, B210.symbol_samples, 500, 32, 0.4, kernels.select()).top(echo)
    assert found[0] == pytest.approx(delay, abs=1 / 32)
    assert found[1] == pytest.approx(doppler, abs=1 / 32 / echo.size)
    assert found[2] == pytest.approx(np.vdot(echo, echo).real, rel=0.04)


@pytest.mark.parametrize("silent", [0, 0.3], ids=["throughout", "after a silent start"])
def test_an_echo_is_cancelled_from_where_it_would_raise_the_floor(silent):
    """That is 2% of the noise, or -17 dB."""
    waveform, counts = waveform_of(B210), []
    sent = sent_samples(waveform) * waveform.gain * B210.fft_size**0.5
    first = int(silent * sent.size)
    for db in (-21, -13):
        samples = heard(waveform, [(0, 0, 30), (1500, 9, db)])[: sent.size].astype("c8")
        valid = np.arange(sent.size) >= first
        capture = Capture(samples * valid, valid, np.pad(sent, 900).astype("c8"), 900)
        counts.append(len(cancel_strong_echoes(capture, B210, 600, 200 * 720, 0.4, "cpp").echoes))
    assert counts == [1, 2]


def test_two_strong_movers_within_each_others_taps_leave_the_floor_alone():
    waveform, rises = waveform_of(replace(B210, symbols=200, symbol_period_s=None)), []
    sent, rng = (
        sent_samples(waveform) * waveform.gain * B210.fft_size**0.5,
        np.random.default_rng(2),
    )
    for seed in range(8):
        paths = [
            (0, 0, 50),
            (4000, v := rng.uniform(-30, 30), 40),
            (rng.uniform(4020, 4060), v, 35),
        ]
        samples = heard(waveform, paths, seed=seed)[: sent.size].astype("c8")
        capture = Capture(samples, np.ones(sent.size, bool), np.pad(sent, 900).astype("c8"), 900)
        left = cancel_strong_echoes(capture, waveform.numerology, 600, 200**2, 0.4, "cpp").left
        in_band = fft.fft(left, norm="ortho")[np.abs(fft.fftfreq(left.size)) < 0.39]
        rises.append(np.mean(np.abs(in_band) ** 2) / (waveform.gain**2 * B210.fft_size))
    assert 0.95 < np.mean(rises) < 1.25


def test_silence_before_the_cpi_does_not_bias_a_strong_echo():
    waveform = waveform_of(replace(B210, symbols=100, symbol_period_s=None))
    sent = sent_samples(waveform) * waveform.gain * B210.fft_size**0.5
    samples = heard(waveform, [(0, 0, 50), (4000, 10, 50)])[: sent.size].astype("c8")
    repeated = np.r_[sent[-900:], sent, np.zeros(900)].astype("c8")
    capture = Capture(samples, np.ones(sent.size, bool), repeated, 900)
    left = cancel_strong_echoes(capture, waveform.numerology, 600, 200**2, 0.4, "cpp").left
    in_band = fft.fft(left, norm="ortho")[np.abs(fft.fftfreq(left.size)) < 0.39]
    assert 0.95 < np.mean(np.abs(in_band) ** 2) / (waveform.gain**2 * B210.fft_size) < 1.25


@pytest.mark.parametrize("ppm", [0, 20])
def test_the_aligner_looks_as_far_on_its_own_clock(ppm):
    waveform = waveform_of(B210, "random")
    paths = [(900, 0, 25), (2000, -6, -18), (3100, 12, 25)]
    samples = heard(waveform, [(0, 0, 45), *paths], cpis=3, late=77.6, ppm=ppm)
    aligner = si.FrameAligner(waveform, bursts=False, max_range_m=4000)
    estimator = si.RefinedEstimator(waveform, remove_leakage=True, false_alarms=1e-4)
    reports = detect(source(0.05 * samples / samples.std()), aligner, estimator)
    assert len(reports) == 3
    assert_finds(reports[-1], paths, 2)


def test_false_alarms_are_shared_over_the_gates():
    waveform = waveform_of(WIFI)
    samples = heard(waveform, [], cpis=100)
    reports = found(waveform, samples, metres(WIFI, 3), si.ZeroFillEstimator, false_alarms=0.5)
    assert len(reports) == 100
    assert 50 / 1.5 < sum(len(report["targets"]) for report in reports) < 50 * 1.5


def test_a_mover_keeps_its_place_among_still_echoes():
    waveform = waveform_of(B210)
    paths = [(300, 0, 10), (1500, 0, 9), (2900, 0, 8), (2200, 20, -15)]
    (report,) = found(waveform, heard(waveform, paths), 3000, max_targets=2)
    assert_finds(report, [paths[0], paths[3]], 2)
    assert report["truncated"]


def test_the_stream_is_the_first_gate_and_off_adds_nothing():
    waveform = waveform_of(WIFI)
    samples = heard(waveform, [(0, 0, 20), (50, 30, 10)])
    (plain, tags), (gated, gated_tags) = (
        stream(source(samples), si.Demodulator(waveform, max_range_m=m), width=56, with_tags=True)
        for m in (None, 900)
    )
    assert {tag[1] for tag in tags} == {"cpi_start"}
    assert {tag[1] for tag in gated_tags} == {"cpi_start", "gates"}
    assert np.abs(gated.mean(axis=0) - plain[:100].mean(axis=0)).max() < 0.4


def test_what_cannot_work_is_refused():
    waveform, k = waveform_of(WIFI), np.arange(56)
    for refused, max_range_m, words in [
        (waveform, 5000, "limit is 4796 m"),
        (waveform, -1, "max_range_m"),
        (si.Waveform(WIFI, k >= 0, "ones"), 900, "symbols that differ"),
        (si.Waveform(WIFI, k % 8 == 0), 900, "comb of every 8"),
        (si.Waveform(WIFI, k < 30, payload=True), 900, "sense_payload"),
    ]:
        with pytest.raises(ValueError, match=words):
            si.Demodulator(refused, max_range_m=max_range_m)
    with pytest.raises(ValueError, match="channel grid"):
        si.FrameAligner(waveform, output="samples", max_range_m=900)
    Path("grid.toml").write_text('[channel]\nmode = "grid"')
    assert "no samples" in cli("simulate", "grid.toml", "--max-range-m", 900, status=2).stderr


def target_tables(paths):
    table = "[[target]]\nrange_m = {}\nvelocity_mps = {}\nsnr_db = {}\n"
    return "".join(table.format(*path) for path in paths)


def nr_scene(paths):
    """QAM data under a scheduler, with NR's prefixes and silent slots."""
    text = (ROOT / "examples/nr.toml").read_text().partition("[[target]]")[0]
    text += target_tables(paths)
    Path("far.toml").write_text(text.replace("symbols = 560", "symbols = 140"))
    return "far.toml"


NR_PATHS = [(2100, -6, -12), (6200, 14, 20)]


def test_simulate_pairs_far_targets_and_its_recording_replays_as_far():
    flags = "--max-range-m", 7000, "--cpis", 2, "--false-alarms", 1e-4, "--record", "r"
    done = cli("simulate", nr_scene(NR_PATHS), *flags)
    assert done.stdout.count("2 found, unambiguous to 7000 m") == 2
    assert "missed" not in done.stdout and "beyond" not in done.stderr
    for report in reports_of("replay", "r.sigmf-meta", "--false-alarms", 1e-4):
        assert_finds(report, NR_PATHS, 1)
    assert reports_of("replay", "r", "--max-range-m", 0)[0]["unambiguous_range_m"] < 5000


def test_live_looks_as_far_in_stamped_bursts():
    flags = "--device", "emulated", "--cpis", 3, "--false-alarms", 1e-4, "--json"
    done = cli("live", "--scene", nr_scene(NR_PATHS), "--max-range-m", 7000, *flags)
    assert "beyond" not in done.stderr
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(reports) == 3
    for report in reports:
        assert_finds(report, NR_PATHS, 1, within_db=2.5)


def test_an_overflow_that_loses_a_fraction_of_a_sample_moves_nothing():
    paths = [(1700, -8, -15), (3100, 1, 25)]
    text = "[waveform]\ncarrier_hz = 3.5e9\nspacing_hz = 60e3\nsubcarriers = 200\n"
    Path("far.toml").write_text(text + "[allocation]\nactive = 100\n" + target_tables(paths))
    flags = "--cpis", 3, "--false-alarms", 1e-4, "--fault", "overflow:0.02:0.001"
    reports = reports_of(
        "live", "--device", "emulated", "--scene", "far.toml", "--max-range-m", 3500, *flags
    )
    assert len(reports) == 3
    for report in reports:
        assert_finds(report, paths, 1, within_db=2.5)


def with_a_late_burst(paths):
    text = "[waveform]\ncarrier_hz = 3.5e9\nspacing_hz = 60e3\nsubcarriers = 200\n"
    Path("far.toml").write_text(text + "[allocation]\nactive = 100\n" + target_tables(paths))
    flags = "--cpis", 3, "--false-alarms", 1e-4, "--fault", "late:0.02:0.005"
    reports = reports_of(
        "live", "--device", "emulated", "--scene", "far.toml", "--max-range-m", 3500, *flags
    )
    return next(report for report in reports if report["cpi"] == 1)


def test_a_late_burst_beside_strong_far_echoes_leaves_a_gap_and_no_ghost():
    paths = [(1700, -8, -12), (3100, 1, 25), (1100, 12, 25)]
    assert_finds(with_a_late_burst(paths), paths, 2, within_db=3.5)


def test_the_isi_canceller_puts_no_ghost_into_a_late_bursts_gap():
    paths = [(1700, -8, -15), (3100, 1, 25), (900, 12, 30), (2400, 5, -18)]
    ranges_m = sorted(target["range_m"] for target in with_a_late_burst(paths)["targets"])
    assert ranges_m == pytest.approx([900, 1700, 2400, 3100], abs=2)


def test_a_foreign_reference():
    waveform, paths = waveform_of(B210, "random"), [(900, 0, 20), (3100, 12, -15)]
    sent, samples = sent_samples(waveform), heard(waveform, [(0, 0, 40), *paths], 3, late=77.6)
    for name, values in ("tx.cf32", sent), ("rx.cf32", samples):
        (0.1 * values / values.std()).astype("c8").tofile(name)
    flags = "--rate", B210.sample_rate_hz, "--carrier-hz", B210.carrier_hz, "--false-alarms", 1e-4
    reports = reports_of(
        "replay", "rx.cf32", "--reference", "tx.cf32", *flags, "--max-range-m", 4e3
    )
    assert len(reports) == 3
    for report in reports:
        assert_finds(report, paths, 2)
