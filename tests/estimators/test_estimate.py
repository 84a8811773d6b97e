"""si.estimate on any allocation, on awkward input, and on measured data."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from rigs import reports_of
from scenes import METHODS, PAPER, SMALL, C, all_found, gaussian, make_grid, random_mask

NUM = si.Numerology(24e9, 120e3, 1000, 96)
BAND = np.arange(1000)
MASKS = {
    "contiguous": lambda: si.allocate(NUM, "contiguous", active=200, first=300),
    "edges": lambda: (BAND < 100) | (BAND >= 900),
    "scattered": lambda: si.allocate(NUM, "scattered", active=100),
    "empty symbols": lambda: si.allocate(NUM, active=200, symbol_step=3),
    "a set per symbol": lambda: si.allocate(NUM, "scattered", active=100, symbol_step=2),
    "sheared": lambda: np.abs(BAND - 9 * np.arange(96)[:, None] - 60) < 60,
    **{f"prs {n}": lambda n=n: si.allocate(NUM, "prs", step=n) for n in (2, 4, 6, 12)},
    **{
        kind: lambda kind=kind: si.allocate(NUM, kind)
        for kind in ("nested", "coprime", "wichmann", "full")
    },
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", MASKS)
def test_any_allocation_gives_one_target_and_no_alias(name, method):
    rng, mask = np.random.default_rng(1), MASKS[name]()
    for snr_db in (0, 10, 30):
        targets = [(rng.uniform(20, 100), rng.uniform(-100, 100), snr_db)]
        grid = np.where(mask, make_grid(rng, NUM, mask, targets), np.nan)
        found = si.estimate(grid, mask, NUM, method, false_alarms=1e-4).targets
        assert len(found) == 1 and all_found(found, targets)
        assert found[0].power_db == pytest.approx(snr_db, abs=0.5)
        assert found[0].snr_db == pytest.approx(snr_db, abs=1)


@pytest.mark.parametrize("name", MASKS)
def test_refined_finds_a_weak_target_on_any_allocation(name):
    rng, mask = np.random.default_rng(2), MASKS[name]()
    for _ in range(25 if name == "edges" else 3):
        targets = [(30 + rng.random(), 12, 30), (90 + rng.random(), 12, -8)]
        found = si.estimate(
            make_grid(rng, NUM, mask, targets), mask, NUM, "refined", false_alarms=1e-4
        ).targets
        assert len(found) == 2 and abs(found[1].range_m - targets[1][0]) < 5 * found[1].range_std_m


@pytest.mark.parametrize("method", METHODS)
def test_a_comb_reports_one_target_and_states_its_span(method):
    mask, span_m = si.allocate(NUM, "comb", step=5, first=2), C / (2 * 5 * 120e3)
    result = si.estimate(
        make_grid(np.random.default_rng(3), NUM, mask, [(600, 5, 0)]), mask, NUM, method
    )
    assert result.unambiguous_range_m == pytest.approx(span_m) and result.range_m.max() < span_m
    assert [t.range_m for t in result.targets] == pytest.approx([600 % span_m], abs=0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("subcarriers", "symbols"),
    [(37, 1), (1001, 1), (101, 2), (63, 7), (8, 50), (2, 300), (255, 33)],
)
@pytest.mark.parametrize("noise", [0, 1])
def test_odd_sizes(method, subcarriers, symbols, noise):
    num, mask = si.Numerology(5e9, 1e6, subcarriers, symbols), np.ones(subcarriers, bool)
    grid = make_grid(np.random.default_rng(4), num, mask, [(40.2, 900, 30)], noise)
    (found,) = si.estimate(grid, mask, num, method, false_alarms=1e-3).targets
    assert found.range_m == pytest.approx(
        40.2, abs=5 * si.crlb(mask, num, 30).range_std_m if noise else 1e-3
    )
    assert (found.velocity_mps is None) == (symbols == 1 or method == "autocorrelation")


def test_the_virtual_signal_against_a_sum_over_pairs():
    rng = np.random.default_rng(5)
    num = si.Numerology(24e9, 120e3, 31, 6)
    mask = rng.random((6, 31)) < 0.2
    mask[2] = False
    grid, pairs = gaussian(rng, 6, 31), {}
    for m in range(6):
        for i in np.flatnonzero(mask[m]):
            for j in np.flatnonzero(mask[m]):
                pairs.setdefault(j - i, []).append(grid[m, j] * grid[m, i].conj())
    result = si.estimate(grid, mask, num, "autocorrelation")
    assert result.lags.tolist() == sorted(pairs)
    assert result.lag_counts.tolist() == [len(pairs[lag]) for lag in result.lags]
    expected = [np.mean(pairs[lag]) if lag else 0 for lag in result.lags]
    np.testing.assert_allclose(result.virtual, expected, atol=1e-5)


def test_lag_0_holds_the_signal_without_the_noise():
    rng = np.random.default_rng(6)
    mask = random_mask(rng)
    result = si.estimate(
        make_grid(rng, PAPER, mask, [(80, 5, -3), (200, -9, -6)]), mask, PAPER, "autocorrelation"
    )
    assert result.virtual[result.lags == 0] == pytest.approx(10**-0.3 + 10**-0.6, rel=0.02)


def test_zero_fill_is_the_top_of_the_periodogram_by_brute_force():
    rng = np.random.default_rng(7)
    mask = rng.random((48, 101)) < 0.3
    grid = make_grid(rng, SMALL, mask, [(61.7, -333, -12)]) * mask
    found = si.estimate(grid, mask, SMALL).targets[0]
    ranges, speeds = np.linspace(61, 62.4, 281), np.linspace(-380, -290, 301)
    along = np.exp(-4j * np.pi * 24e9 / C * SMALL.symbol_period_s * np.outer(speeds, np.arange(48)))
    power = np.abs(along @ grid @ np.exp(4j * np.pi * 960e3 / C * np.outer(np.arange(101), ranges)))
    row, column = np.unravel_index(power.argmax(), power.shape)
    assert (
        abs(found.range_m - ranges[column]) < 0.006 and abs(found.velocity_mps - speeds[row]) < 0.4
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("window", [None, "blackman"])
def test_backends_and_scales_agree(method, window):
    rng = np.random.default_rng(8)
    mask = random_mask(rng, 60, 101)
    grid = make_grid(rng, SMALL, mask, [(30, 400, 6), (90, -700, 3)])
    first = si.estimate(grid, mask, SMALL, method, window=window)
    assert first.power.max() == pytest.approx(10**0.6, rel=0.1)
    for scale, backend in ((1, "numpy"), (1e-60, "cpp"), (1e25, "cpp")):
        other = si.estimate(grid * scale, mask, SMALL, method, window=window, backend=backend)
        assert [t.range_m for t in other.targets] == pytest.approx(
            [t.range_m for t in first.targets], abs=1e-3
        )
        assert other.targets[1].power_db - 20 * np.log10(scale) == pytest.approx(
            first.targets[1].power_db, abs=0.01
        )
        np.testing.assert_allclose(other.power / scale**2, first.power, atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["random", "scattered"])
def test_static_clutter_and_leakage_are_removed(method, kind):
    rng, mask = np.random.default_rng(9), si.allocate(NUM, kind, active=200)
    moving, parked, leakage = (70, 25, 0), (120, 0, 0), (0, 0, 45)
    grid = make_grid(rng, NUM, mask, [moving, leakage, (33, 0, 30), (70, 0, 20)])
    found = si.estimate(grid, mask, NUM, method, remove_static=True, false_alarms=1e-4).targets
    assert len(found) == 1 and all_found(found, [moving])
    grid = make_grid(
        rng, NUM, mask, [moving, parked, leakage], envelope=1 - 0.2 * np.linspace(-1, 1, 1000) ** 2
    )
    found = si.estimate(grid, mask, NUM, method, remove_leakage=True, false_alarms=1e-4).targets
    assert len(found) == 2 and all_found(found, [moving, parked])


def test_a_slow_target_keeps_its_place_when_the_static_part_is_removed():
    rng = np.random.default_rng(10)
    mask = random_mask(rng)
    grid = make_grid(rng, PAPER, mask, [(50, 0.6, 10), (0, 0, 40)])
    (found,) = si.estimate(grid, mask, PAPER, "refined", remove_static=True).targets
    assert (found.velocity_mps, found.power_db) == pytest.approx((0.6, 10), abs=0.02)


@pytest.mark.parametrize("method", METHODS)
def test_the_cap_is_reported(method):
    rng = np.random.default_rng(11)
    mask = random_mask(rng)
    grid = make_grid(rng, NUM, mask, [(100 * i, 40 * i - 200, 5 - i / 4) for i in range(1, 9)])
    capped, whole = (
        si.estimate(grid, mask, NUM, method, max_targets=most, false_alarms=1e-4) for most in (3, 8)
    )
    assert capped.truncated and [round(t.range_m) for t in capped.targets] == [100, 200, 300]
    assert not whole.truncated and len(whole.targets) == 8


def test_refined_takes_a_crowd():
    rng = np.random.default_rng(12)
    mask = random_mask(rng)
    targets = [
        (
            20 + 40 * i + 20 * rng.random(),
            0 if i % 2 else rng.uniform(-40, 40),
            rng.uniform(-20, 10),
        )
        for i in range(28)
    ]
    result = si.estimate(make_grid(rng, PAPER, mask, targets), mask, PAPER, "refined")
    assert len(result.targets) == 28 and all_found(result.targets, targets) and not result.truncated


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_grids_give_an_answer(method):
    mask, impulse = np.ones(101, bool), np.zeros((48, 101), complex)
    assert si.estimate(impulse, mask, SMALL, method).targets == []
    impulse[3, 7] = 1
    assert si.estimate(impulse, mask, SMALL, method).targets == []
    ones = np.ones((48, 101))
    assert si.estimate(ones, mask, SMALL, method, remove_static=True).targets == []
    assert [t.range_m for t in si.estimate(ones, mask, SMALL, method).targets] == pytest.approx(
        [0], abs=1e-4
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"grid": np.ones((101, 48))}, "transposed"),
        ({"grid": np.full((48, 101), np.inf)}, "symbol 0, subcarrier 0"),
        ({"mask": np.zeros(101, bool)}, "0 subcarriers"),
        ({"method": "music"}, "refined"),
        ({"window": "hanning"}, "did you mean 'hann'"),
        ({"false_alarms": 0}, "false_alarms is 0"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        si.estimate(
            **{"grid": np.ones((48, 101)), "mask": np.ones(101, bool), "num": SMALL} | change
        )


@pytest.mark.parametrize("method", METHODS)
def test_measured_lines_and_radar(measured, method):
    for name, range_m in (("line_100mm", 0.1066), ("line_200mm", 0.2003)):
        (report,) = reports_of("estimate", measured / f"{name}.npz", "--method", method)
        assert report["targets"][0]["range_m"] == pytest.approx(range_m, abs=1e-3)
        assert report["targets"][0]["velocity_mps"] is None
        # Only the echo that passes the line three times may come with it.
        assert all(abs(t["range_m"] - 3 * range_m) < 0.04 for t in report["targets"][1:])
    (report,) = reports_of(
        "estimate", measured / "radar_77ghz.npz", "--method", method, "--remove-static"
    )
    assert (
        report["targets"][0]["range_m"] == pytest.approx(1.98, abs=0.05) and not report["truncated"]
    )
    if method != "autocorrelation":
        assert report["targets"][0]["velocity_mps"] == pytest.approx(0.64, abs=0.08)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
def test_measured_static_object(measured, method):
    (report,) = reports_of("estimate", measured / "radar_77ghz.npz", "--method", method)
    assert any(
        abs(t["range_m"] - 5.2) < 0.05 and abs(t["velocity_mps"]) < 0.05 for t in report["targets"]
    )


def test_measured_wifi(measured):
    (report,) = reports_of(
        "estimate", measured / "wifi_intel5300.npz", "--method", "autocorrelation"
    )
    assert [t["range_m"] for t in report["targets"]] == pytest.approx([31.8], abs=1.5)
