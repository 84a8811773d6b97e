"""Data of unequal power and symbols at uneven times, on grids made from the equations."""

from dataclasses import astuple

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from scenes import METHODS, C, all_found, echo_at, figure, fisher_bound, gaussian, qam, rms, trials

NUM = si.Numerology(3.5e9, 30e3, 96, 112, 128, 9)
WIFI = si.Numerology(5.2e9, 312.5e3, 56, 100)
PERIOD_S = NUM.symbol_period_s


def nr_times(count, spacing_hz):
    """TS 38.211, 5.3.1, in units of Tc: each symbol's start after its prefix."""
    mu = round(np.log2(spacing_hz / 15e3))
    prefixes = 144 * 64 / 2**mu + 16 * 64 * (np.arange(count) % (7 * 2**mu) == 0)
    return np.cumsum(prefixes + 2048 * 64 / 2**mu) / (480e3 * 4096)


def scheduled(rng, num, load=0.4):
    return np.kron(rng.random((num.symbols // 14, num.subcarriers // 12)) < load, np.ones((14, 12)))


def bursts(rng, count, length):
    starts = np.cumsum(length + rng.uniform(2, 3 * length, count // length))
    return np.add.outer(starts, np.arange(length)).ravel() * PERIOD_S


def even(num):
    return np.arange(num.symbols) * num.symbol_period_s


# What is sent, and when.
LINKS = {
    "256-QAM": lambda rng: (NUM, qam(rng, 256, 112, 96) * (rng.random(96) < 0.4), even(NUM)),
    "DFT-spread": lambda rng: (NUM, np.fft.fft(qam(rng, 4, 112, 96), norm="ortho"), even(NUM)),
    "NR": lambda rng: (NUM, 3 * qam(rng, 64, 112, 96) * scheduled(rng, NUM), nr_times(112, 30e3)),
    "TDD": lambda rng: (
        NUM,
        np.ones((112, 96)),
        (np.arange(112) + np.arange(112) // 28 * 42) * PERIOD_S,
    ),
    "bursts": lambda rng: (NUM, qam(rng, 16, 112, 96), bursts(rng, 112, 8)),
    "packets": lambda rng: (
        WIFI,
        np.ones((100, 56)),
        1.7e9 + np.cumsum(rng.exponential(1e-3, 100)),
    ),
}


def observed(rng, num, sent, times_s, targets, method="refined", **options):
    channel = sum(
        10 ** (db / 20) * np.exp(2j * np.pi * rng.random()) * echo_at(num, times_s, r, v)
        for r, v, db in targets
    )
    grid = sent * channel + gaussian(rng, *sent.shape)
    return si.estimate(grid, sent != 0, num, method, sent=sent, times_s=times_s, **options)


@pytest.mark.parametrize("link", LINKS)
def test_the_bound_is_that_of_the_fisher_matrix(link):
    num, sent, times_s = LINKS[link](np.random.default_rng(1))
    bound = si.crlb(np.ones(num.subcarriers), num, -3, sent=sent, times_s=times_s)
    expected = fisher_bound(num, np.abs(sent) ** 2, times_s - times_s[0], -3)
    assert (bound.range_std_m, bound.velocity_std_mps) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("link", LINKS)
def test_one_target_is_at_the_bound_with_honest_error_bars(link, method):
    rng = np.random.default_rng(2)
    over_bound, over_bar, snr_errors, extra = [], [], [], 0
    for trial in trials(300):
        if trial % 10 == 0:
            num, sent, times_s = LINKS[link](rng)
            spans = observed(rng, num, sent, times_s, [(9, 0, 0)], method)
            unit_bound = fisher_bound(num, np.abs(sent) ** 2, times_s - times_s[0], 0)
        r = rng.uniform(0.01, 0.99) * spans.unambiguous_range_m
        v, snr_db = rng.uniform(-0.97, 0.97) * spans.unambiguous_speed_mps, (-10, 20)[trial % 2]
        found, *others = observed(rng, num, sent, times_s, [(r, v, snr_db)], method).targets
        errors = np.array([found.range_m - r, found.velocity_mps - v])
        over_bound.append(errors / unit_bound * 10 ** (snr_db / 20))
        over_bar.append(errors / (found.range_std_m, found.velocity_std_mps))
        snr_errors.append(found.snr_db - snr_db)
        extra += len(others)
    ratios = np.sqrt(np.mean(np.square([over_bound, over_bar]), axis=1))
    figure(f"{link}, {method}: RMSE over bound {ratios[0].round(2)}, over bar {ratios[1].round(2)}")
    # 600 errors fix an RMS to 3%, and 300 to 4%.
    assert rms(over_bound) < 1.1 and np.abs(ratios - 1).max() < 0.14
    assert abs(np.mean(snr_errors)) < 0.1 and extra < 0.04 * len(over_bar)


@pytest.mark.parametrize("link", LINKS)
def test_a_target_40_db_down_beside_still_clutter(link):
    rng, right = np.random.default_rng(3), []
    for _ in trials(20):
        num, sent, times_s = LINKS[link](rng)
        cell_m = C / 2 / num.spacing_hz / num.subcarriers
        cell_mps = C / 2 / num.carrier_hz / np.ptp(times_s)
        movers = [
            (9 * cell_m, 11 * cell_mps, 30),
            (rng.uniform(14, 40) * cell_m, -7 * cell_mps, -10),
        ]
        still = [(0, 0, 40), (5 * cell_m, 0, 30)]
        found = observed(rng, num, sent, times_s, movers + still, remove_static=True).targets
        right.append(len(found) == 2 and all_found(found, movers, 0.2 * cell_m, 0.2 * cell_mps))
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("link", LINKS)
def test_false_alarms_are_as_asked(link, method):
    rng, alarms = np.random.default_rng(4), []
    for _ in trials(120):
        result = observed(rng, *LINKS[link](rng), [], method, false_alarms=0.5)
        alarms.append(len(result.targets))
    figure(f"{link}, {method}: false alarms over those asked {np.mean(alarms) / 0.5:.2f}")
    assert 0.3 < np.mean(alarms) / 0.5 < 1.6


@pytest.mark.parametrize("link", LINKS)
def test_the_autocorrelation_weighs_its_pairs(link):
    rng, scores, snr_errors = np.random.default_rng(5), [], []
    for _ in trials(60):
        num, sent, times_s = LINKS[link](rng)
        r = rng.uniform(0.1, 0.9) * C / 2 / num.spacing_hz
        result = observed(rng, num, sent, times_s, [(r, 3, 3)], "autocorrelation")
        scores.append((result.targets[0].range_m - r) / result.targets[0].range_std_m)
        snr_errors.append(result.targets[0].snr_db - 3)
    assert 0.7 < rms(scores) < 1.35 and abs(np.mean(snr_errors)) < 0.2


def test_weighting_finds_what_dividing_loses():
    rng, hits = np.random.default_rng(6), []
    for _ in trials(40):
        num, sent, times_s = LINKS["DFT-spread"](rng)
        grid = 0.065 * sent * echo_at(num, times_s, 700, 50) + gaussian(rng, *sent.shape)
        both = (
            si.estimate(grid, np.ones(96), num, sent=sent),
            si.estimate(grid / (sent + 1e-9), np.ones(96), num),
        )
        hits.append([all_found(result.targets, [(700, 50, 0)], 20, 5) for result in both])
    weighted, divided = np.mean(hits, axis=0)
    assert weighted > 0.9 and divided < 0.2


@pytest.mark.parametrize(
    ("times_s", "unit_s"),
    [
        (np.arange(112) * 1e-3, 1e-3),
        (nr_times(112, 30e3), 0.5e-3 / 14),
        ((np.arange(112) + np.arange(112) // 14 * 126) * 1e-4, 1e-4),
        (np.cumsum(np.random.default_rng(1).integers(2, 4, 112)) * 1e-3, 1e-3),
        (np.arange(112) * 1e-3 + np.random.default_rng(2).normal(0, 3e-5, 112), 1e-3),
    ],
    ids=["even", "NR", "one slot in ten", "gaps of 2 and 3", "jittered"],
)
def test_the_unambiguous_speed_is_that_of_the_lattice_under_the_times(times_s, unit_s):
    speed_mps = C / (4 * 3.5e9 * unit_s)
    target = (500, -0.98 * speed_mps, 10)
    result = observed(np.random.default_rng(7), NUM, np.ones((112, 96)), times_s, [target])
    assert result.unambiguous_speed_mps == pytest.approx(speed_mps, rel=1e-3)
    assert [t.velocity_mps for t in result.targets] == [pytest.approx(target[1], rel=1e-4)]


def test_random_times_reach_beyond_their_mean_rate():
    rng = np.random.default_rng(8)
    num, sent, times_s = LINKS["packets"](rng)
    velocity_mps = 3 * C / (4 * num.carrier_hz * 1e-3)
    found = observed(rng, num, sent, times_s, [(90, velocity_mps, 0)]).targets
    assert [t.velocity_mps for t in found] == [pytest.approx(velocity_mps, abs=0.02)]


@pytest.mark.parametrize("method", METHODS)
def test_both_backends_agree(method):
    num, sent, times_s = LINKS["NR"](np.random.default_rng(9))
    ours, twins = (
        observed(
            np.random.default_rng(9), num, sent, times_s, [(700, 80, 0)], method, backend=backend
        ).targets[0]
        for backend in ("cpp", "numpy")
    )
    assert [value or 0 for value in astuple(ours)[:6]] == pytest.approx(
        [value or 0 for value in astuple(twins)[:6]], rel=1e-4, abs=1e-4
    )


@pytest.mark.parametrize("physical", [False, True])
def test_the_velocity_of_a_grid_keeps_the_carriers_scale_at_any_snr(physical):
    num, rng = si.Numerology(3.5e9, 120e3, 1000, 256), np.random.default_rng(10)
    mask = np.arange(1000) >= 800
    expected = 30 * (1 + physical * 399.5 * 120e3 / 3.5e9)
    for snr_db in (-10, 10, 30, 50):
        grid = 10 ** (snr_db / 20) * echo_at(num, even(num), 50, 30, physical) + gaussian(
            rng, 256, 1000
        )
        (found,) = si.estimate(grid, mask, num, "refined", false_alarms=1e-4).targets
        assert abs(found.velocity_mps - expected) < 4 * found.velocity_std_mps


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"sent": np.ones((96, 112))}, "transposed"),
        ({"sent": np.zeros((112, 96))}, "sent must be finite"),
        ({"sent": np.full((112, 96), np.nan)}, "sent must be finite"),
        ({"times_s": np.arange(5)}, "each of the 112 symbols"),
        ({"times_s": np.arange(112)[::-1]}, "must rise"),
        ({"times_s": np.zeros(112)}, "the same for all"),
        ({"times_s": np.r_[np.nan, 1:112]}, "finite"),
        ({"times_s": np.arange(112) * 1j}, "real"),
    ],
)
def test_bad_weights_and_times_are_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        si.estimate(np.ones((112, 96)), np.ones(96), NUM, **arguments)
    with pytest.raises(ValueError, match=words):
        si.crlb(np.ones(96), NUM, 0, **arguments)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("pause_s", [2, 8])
def test_the_right_fringe_is_found_across_a_long_pause(pause_s, method):
    rng = np.random.default_rng(8)
    for _ in range(3):
        times_s = np.cumsum(rng.exponential(1e-3, 100)) + pause_s * (np.arange(100) > 45)
        v = rng.uniform(1, 3)
        found = observed(rng, WIFI, np.ones((100, 56)), times_s, [(130, v, 35)], method).targets[0]
        assert abs(found.velocity_mps - v) < 4 * found.velocity_std_mps


def test_a_pause_that_narrows_the_search_gets_a_warning():
    times_s = np.arange(100) * 1e-3 + 300.00037 * (np.arange(100) > 45)
    with pytest.warns(UserWarning, match="cut the grid at the pause"):
        si.crlb(np.ones(56), WIFI, 0, times_s=times_s)
