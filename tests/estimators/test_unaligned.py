"""Symbols with their own gain, phase and timing; and velocity from the autocorrelation."""

import csv
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from rigs import cli, detect, reports_of, source
from scenes import C, echo_at, figure, gaussian, make_grid, nearest, random_mask, rms, trials

SIZES = {
    "Wi-Fi": (si.Numerology(5.2e9, 312.5e3, 56, 100, symbol_period_s=1e-3), 56),
    "sparse": (si.Numerology(3.5e9, 60e3, 200, 256), 50),
}


def cells(num):
    return C / 2 / num.spacing_hz / num.subcarriers, C / 2 / num.carrier_hz / num.cpi_s


def packets(rng, num, mask, paths):
    """Paths in cells. Each packet has a phase, a gain of 2 dB RMS and a timing of 2 cells RMS."""
    grid = make_grid(
        rng, num, mask, [(r * cells(num)[0], v * cells(num)[1], db) for r, v, db in paths]
    )
    timing = rng.normal(7, 2, (num.symbols, 1)) * np.arange(num.subcarriers) / num.subcarriers
    gains = 10 ** (rng.normal(0, 0.1, (num.symbols, 1)))
    return grid * gains * np.exp(2j * np.pi * (rng.random((num.symbols, 1)) - timing))


@pytest.mark.parametrize("method", ["refined", "zero-fill"])
@pytest.mark.parametrize("remove_static", [False, True])
@pytest.mark.parametrize("size", SIZES)
def test_a_mover_is_found_and_counts_from_the_earliest_path(size, remove_static, method):
    (num, active), rng, right, scores = SIZES[size], np.random.default_rng(1), [], []
    for trial in trials(30):
        mask = random_mask(rng, active, num.subcarriers)
        mover = (rng.uniform(2, 15), rng.choice([-1, 1]) * rng.uniform(3, 20), (-8, 5)[trial % 2])
        # The direct path is weaker than a wall behind it.
        grid = packets(rng, num, mask, [(0, 0, 18), (4.3, 0, 24), mover])
        found = si.estimate(
            grid, mask, num, method, align=True, remove_static=remove_static, false_alarms=1e-3
        ).targets
        rows = np.array(
            [(t.range_m, t.velocity_mps, t.range_std_m, t.velocity_std_mps) for t in found]
        ) / (cells(num) * 2)
        moving, still = rows[np.abs(rows[:, 1]) > 0.5], rows[np.abs(rows[:, 1]) <= 0.5]
        # In the periodogram, a sparse mask's sidelobes can move or hide the weaker still path.
        walls = [0, 4.3] if method == "refined" else [4.3]
        right.append(
            len(moving) == 1
            and np.abs(moving[0, :2] - mover[:2]).max() < 0.15
            and sorted(still[: len(walls), 0])
            == pytest.approx([] if remove_static else walls, abs=0.15)
            and len(still) <= 2
        )
        # At the wall's range a mover is nearly a symbol's own gain, and its bars are too narrow.
        if right[-1] and abs(mover[0] - 4.3) > 0.6:
            scores.append((moving[0, :2] - mover[:2]) / moving[0, 2:])
    figure(f"{size}, {method}: right in {np.mean(right):.2f}, error over bar {rms(scores):.2f}")
    assert np.mean(right) >= 0.9 and rms(scores) < 1.3


def save(name, grid, num):
    numbers = {key: getattr(num, key) for key in ("carrier_hz", "spacing_hz", "symbol_period_s")}
    np.savez(name, grid=grid, mask=np.ones(num.subcarriers, bool), **numbers)
    return name


def test_the_command_aligns_what_needs_it_and_nothing_else():
    num, rng, mask = SIZES["Wi-Fi"][0], np.random.default_rng(2), np.ones(56, bool)
    cell_m, cell_mps = cells(num)
    done = cli("estimate", save("a.npz", packets(rng, num, mask, [(0, 0, 20), (6, 9, -5)]), num))
    assert "aligned" in done.stderr and "2 found" in done.stdout
    assert "aligned" not in cli("estimate", "a.npz", "--no-align").stderr
    # Several movers at one range, or at several, make each symbol differ too.
    for ranges in ([5] * 5, [3, 9, 14, 22, 30]):
        targets = [
            (r * cell_m, v * cell_mps, 10)
            for r, v in zip(ranges, (-31, -12, 4, 17, 38), strict=True)
        ]
        done = cli("estimate", save("b.npz", make_grid(rng, num, mask, targets), num))
        assert len(done.stderr.splitlines()) == 1 and "5 found" in done.stdout


def test_without_a_steady_path_it_says_to_use_the_autocorrelation():
    num, rng = si.Numerology(5.2e9, 312.5e3, 256, 400), np.random.default_rng(3)
    grid = make_grid(rng, num, np.ones(256), [(80, 0, -19)]) * np.exp(
        2j * np.pi * rng.random((400, 1))
    )
    assert (
        "use --method autocorrelation" in cli("estimate", save("c.npz", grid, num), "--json").stderr
    )
    with pytest.raises(ValueError, match="use the autocorrelation"):
        si.estimate(grid, np.ones(256), num, align=True)


@pytest.mark.parametrize("name", ["wifi_ax200", "wifi_intel5300"])
@pytest.mark.parametrize("method", ["refined", "zero-fill"])
def test_measured_wifi_is_still_paths_near_zero(measured, name, method):
    (report,) = reports_of("estimate", measured / f"{name}.npz", "--method", method)
    figure(f"{name}, {method}: {[round(t['range_m'], 1) for t in report['targets']]}")
    assert abs(report["targets"][0]["range_m"]) < 5 and not report["truncated"]
    assert all(abs(t["range_m"]) < 60 and abs(t["velocity_mps"]) < 0.05 for t in report["targets"])


@pytest.mark.filterwarnings("ignore:subcarriers that vary")
def test_patches_that_cancel_each_other_give_no_echo_before_a_measured_channel(measured):
    """A windowed FFT has nothing there within 20 dB. Slight noise changes the fit's course."""
    rng, given = np.random.default_rng(0), si.load_grid(measured / "wifi_ax200.npz")
    for _ in range(20):
        grid = given["grid"] * (1 + 1e-3 * rng.standard_normal(given["grid"].shape))
        first, *others = si.estimate(**given | {"grid": grid}, method="refined").targets
        assert abs(first.range_m) < 5
        assert all(t.snr_db < first.snr_db - 20 for t in others if t.range_m < -10)


def test_a_path_before_zero_keeps_its_sign_in_the_autocorrelation(measured):
    (report,) = reports_of("estimate", measured / "wifi_ax200.npz", "--method", "autocorrelation")
    assert -23 < report["targets"][0]["range_m"] < -15


def test_the_block_aligns():
    num, rng = si.Numerology(3.5e9, 60e3, 200, 256), np.random.default_rng(4)
    grid = packets(rng, num, np.ones(200), [(0, 0, 20), (9, 12, -10)])
    (report,) = detect(
        source(grid),
        si.RefinedEstimator(si.Waveform(num, np.ones(200)), align=True, remove_static=True),
    )
    assert [t["range_m"] for t in report["targets"]] == [pytest.approx(9 * cells(num)[0], abs=1)]


SPARSE_IN_TIME = si.Numerology(24e9, 120e3, 128, 400)


def sparse_symbols(rng, kind):
    along = si.Numerology(1, 1, 400, 1)
    rows = si.allocate(along, kind) if kind == "nested" else random_mask(rng, 60, 400)
    return np.outer(rows, random_mask(rng, 48, 128))


@pytest.mark.parametrize("kind", ["nested", "random"])
def test_velocity_from_virtual_symbols_against_zero_fill(kind):
    rng, num, errors, scores = np.random.default_rng(5), SPARSE_IN_TIME, [], []
    for _ in trials(100):
        mask, r, v = sparse_symbols(rng, kind), rng.uniform(20, 1200), rng.uniform(-360, 360)
        grid = make_grid(rng, num, mask, [(r, v, -3)])
        virtual, plain = (
            si.estimate(grid, mask, num, m, velocity=True) for m in ("autocorrelation", "zero-fill")
        )
        assert virtual.unambiguous_speed_mps == plain.unambiguous_speed_mps
        bound = si.crlb(mask, num, -3).velocity_std_mps
        errors.append([(result.targets[0].velocity_mps - v) / bound for result in (virtual, plain)])
        scores.append((virtual.targets[0].velocity_mps - v) / virtual.targets[0].velocity_std_mps)
    ratios = np.sqrt(np.mean(np.square(errors), axis=0))
    figure(
        f"{kind} symbols: velocity RMSE over bound {ratios.round(2)} (virtual, zero-fill); over "
        f"bar {rms(scores):.2f}"
    )
    assert ratios[0] < 2.5 and ratios[1] < 1.25 and 0.7 < rms(scores) < 1.3


def test_each_velocity_comes_with_its_range():
    rng, num = np.random.default_rng(6), SPARSE_IN_TIME
    targets = [(200, 150, 3), (500, -90, 0), (500, 40, 0)]
    mask = sparse_symbols(rng, "random")
    found = si.estimate(
        make_grid(rng, num, mask, targets), mask, num, "autocorrelation", velocity=True
    ).targets
    assert len(found) == 3
    for r, v, db in targets:
        match = nearest(found, r, v)
        assert (match.range_m, match.velocity_mps, match.power_db) == pytest.approx(
            (r, v, db), abs=1.5
        )


def test_velocity_from_packets_at_any_time_and_none_without_coherence():
    rng, num = np.random.default_rng(7), si.Numerology(5.2e9, 312.5e3, 56, 200)
    times_s = np.cumsum(rng.uniform(0.5e-3, 1.5e-3, 200))
    grid = 2 * echo_at(num, times_s, 90, 7.5) + gaussian(rng, 200, 56)
    for turns, expected in (
        (1, pytest.approx(7.5, abs=0.02)),
        (np.exp(2j * np.pi * rng.random((200, 1))), None),
    ):
        found = si.estimate(
            grid * turns, np.ones(56), num, "autocorrelation", times_s=times_s, velocity=True
        ).targets
        assert [target.velocity_mps for target in found] == [expected]


def test_design_counts_the_virtual_symbols():
    rows = np.isin(np.arange(20), [1, 2, 5, 7, 15])
    np.savetxt("mask.txt", np.outer(rows, np.ones(32)), "%d")
    (figures,) = reports_of("design", "mask.txt", "--subcarriers", 32, "--symbols", 20)
    lags = {a - b for a in np.flatnonzero(rows) for b in np.flatnonzero(rows)}
    assert (figures["virtual_symbols"], figures["longest_symbol_lag"]) == (len(lags), 14)
    assert figures["symbol_holes"] == len(set(range(15)) - lags)


def test_the_sweep_measures_velocity_from_the_autocorrelation():
    flags = "--subcarriers", 128, "--symbols", 64, "--trials", 30, "--snr-db", 0
    cli("sweep", *flags, "--method", "autocorrelation", "--velocity", "-o", "s")
    (row,) = csv.DictReader(Path("s/results.csv").read_text().splitlines())
    assert 0.5 < float(row["velocity_rmse_mps"]) / float(row["velocity_bound_mps"]) < 2.5


@pytest.mark.parametrize("gain", [0, 0.03])
def test_faded_packets_cost_only_their_share(gain):
    num, rng = SIZES["Wi-Fi"][0], np.random.default_rng(8)
    grid = packets(rng, num, np.ones(56), [(0, 0, 25), (9, 12, -13)])
    grid[[3, 40]] = gain * grid[[3, 40]] + bool(gain) * gaussian(rng, 2, 56)
    wall, mover = si.estimate(grid, np.ones(56), num, "refined", align=True).targets
    assert (wall.snr_db, mover.snr_db) == pytest.approx((25, -13), abs=1.5)
