"""Bounds, holes and allocations, against closed forms and brute force."""

from itertools import combinations

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.model.layout import Layout
from scenes import PAPER, PAPER_CP, C, figure

BAND = np.arange(1000)


def lags_of(mask):
    marks = np.flatnonzero(mask)
    return set(np.abs(np.subtract.outer(marks, marks)).ravel().tolist())


@pytest.mark.parametrize(
    ("mask", "mm"),
    [
        (BAND >= 0, 1.81484),
        (BAND < 200, 20.29081),
        (BAND % 5 == 0, 4.05816),
        ((BAND < 100) | (BAND >= 900), 2.59794),
    ],
)
def test_range_bound(mask, mm):
    assert si.crlb(mask, PAPER, snr_db=-10).range_std_m * 1e3 == pytest.approx(mm, abs=1e-5)


def test_bound_for_a_set_per_symbol_against_a_numerical_fisher_matrix():
    num = si.Numerology(24e9, 120e3, 40, 30, cp_samples=5)
    m, k = np.ogrid[:30, :40]
    mask = (np.abs(k - m) < 6) & (np.random.default_rng(1).random((30, 40)) < 0.6) & (m % 7 > 0)

    def signal(r, v, size, phase):
        cycles = 2 * v * 24e9 / C * m * num.symbol_period_s - k * 120e3 * 2 * r / C
        return (size * np.exp(1j * phase + 2j * np.pi * cycles))[mask]

    at, steps = np.array([50, 3, 10**0.25, 0.3]), 1e-5 * np.eye(4)
    slopes = np.array([(signal(*at + step) - signal(*at - step)) / 2e-5 for step in steps])
    expected = np.sqrt(np.diag(np.linalg.inv(2 * (slopes.conj() @ slopes.T).real)))[:2]
    assert list(vars(si.crlb(mask, num, 5)).values()) == pytest.approx(expected, rel=1e-6)


def test_one_symbol_has_no_velocity_bound():
    assert si.crlb(BAND < 9, si.Numerology(24e9, 120e3, 1000, 1), 0).velocity_std_mps is None


@pytest.mark.parametrize("size", range(2, 13))
def test_hole_probability_against_enumeration(size):
    for active in range(2, size + 1):
        sets = [{0, size - 1, *inner} for inner in combinations(range(1, size - 1), active - 2)]
        for lag in range(1, size):
            holes = sum(not any(mark + lag in chosen for mark in chosen) for chosen in sets)
            assert si.hole_probability(lag, active, size) == holes / len(sets)


def test_hole_probability_at_the_papers_size():
    got = [
        si.hole_probability(lag=lag, active=200, subcarriers=1000) for lag in (900, 950, 990, 998)
    ]
    assert got == pytest.approx([0.010955, 0.090590, 0.465550, 0.642408], abs=1e-6)


@pytest.mark.parametrize(("kind", "most"), [("nested", 63), ("wichmann", 56)])
def test_rulers_have_no_holes(kind, most):
    figure(f"{kind}: {si.allocate(PAPER, kind).sum()} subcarriers")
    assert si.allocate(PAPER, kind).sum() <= most
    for size in [*range(2, 130), 1000, 3300]:
        assert lags_of(si.allocate(si.Numerology(1e9, 1e3, size, 1), kind)) == set(range(size))


def test_wichmann_reaches_the_known_optimal_spans():
    best = [
        1,
        3,
        6,
        9,
        13,
        17,
        23,
        29,
        36,
        43,
        50,
        58,
        68,
        79,
        90,
        101,
        112,
        123,
        138,
        153,
        168,
        183,
        198,
        213,
        232,
    ]
    for active, span in enumerate(best, 2):
        mask = si.allocate(PAPER, "wichmann", active=active)
        assert mask.sum() == active and lags_of(mask) == set(range(np.flatnonzero(mask)[-1] + 1))
        assert (np.flatnonzero(mask)[-1] == span) == (active not in (6, 7, 8, 13))


def test_structured_kinds():
    assert np.flatnonzero(si.allocate(PAPER, "coprime", active=6)).tolist() == [0, 3, 4, 6, 8, 9]
    nested = si.allocate(PAPER, "nested", active=200)
    assert nested.sum() == 200 and lags_of(nested) == set(range(1000))
    prs = si.allocate(PAPER, "prs", step=12)
    assert prs.argmax(axis=1)[:13].tolist() == [0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11, 0]
    scattered = si.allocate(PAPER, "scattered", active=200, dc_null=True, symbol_step=2)
    assert not scattered[1::2].any() and not scattered[:, 500].any()
    assert scattered[::2].sum(axis=1).mean() == pytest.approx(200, abs=3)
    assert si.allocate(PAPER, "explicit", indices=[[1, 2], []]).sum(axis=1)[:3].tolist() == [
        2,
        0,
        2,
    ]


def test_a_stored_seed_keeps_its_meaning():
    num = si.Numerology(24e9, 120e3, 40, 2)
    mask = si.allocate(num, active=6, seed=1)
    assert np.flatnonzero(mask).tolist() == [0, 12, 17, 25, 37, 39]
    assert (np.angle(si.Waveform(num, mask).pilot_grid[1], deg=True).round()).tolist() == [
        45,
        135,
        135,
        45,
        -45,
        135,
    ]


@pytest.mark.parametrize("free", [None, BAND[(BAND // 12 % 3 != 1)]])
def test_the_optimiser_beats_the_median_random_choice_by_3_db(free):
    def sidelobes_db(mask):
        power = np.abs(np.fft.rfft(mask, 32000) / 200) ** 2
        return 10 * np.log10([power[np.argmax(np.diff(power) > 0) :].max(), power[5 * 32 :].max()])

    best = si.allocate(PAPER, "optimised", active=200, free=free)
    assert best.sum() == 200 and (free is None or set(np.flatnonzero(best)) <= set(free))
    median = np.median(
        [sidelobes_db(si.allocate(PAPER, active=200, seed=s, free=free)) for s in range(101)],
        axis=0,
    )
    figure(f"optimised {sidelobes_db(best).round(1)}, median random {median.round(1)}")
    assert np.all(sidelobes_db(best) < median - 3)


def test_the_unambiguous_area_against_a_count_of_exact_aliases():
    rng = np.random.default_rng(2)
    num = si.Numerology(24e9, 120e3, 24, 12)
    m, k = np.ogrid[:12, :24]
    for _ in range(60):
        shear, comb, every = rng.integers(0, 4), rng.choice([1, 2, 3, 4, 6]), rng.choice([1, 2, 3])
        mask = ((k - shear * (m // every)) % comb == 0) & (m % every == 0)
        layout, size = Layout(mask, num), 72
        rows, columns = np.nonzero(
            np.abs(np.fft.ifft2(mask, (size, size))) * size**2 > mask.sum() - 1e-6
        )
        assert len(rows) == layout.step * layout.symbol_step
        for row, column in zip(rows, columns, strict=True):
            alias = layout.fold(0.1 + column / size * layout.step, 0.01 - row / size)
            assert alias == pytest.approx((0.1, 0.01))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: si.Numerology(24e9, 120e3, 1000.5, 720), "subcarriers is 1000.5"),
        (lambda: si.Numerology(24e9, -1, 1000, 720), "spacing_hz is -1"),
        (lambda: si.Numerology(np.nan, 1, 1000, 720), "carrier_hz is nan"),
        (lambda: si.Numerology(24e9, 1, 1000, 720, fft_size=512), "fft_size is 512"),
        (lambda: si.Numerology(24e9, 1, 60000, 60000), "limit"),
        (lambda: si.allocate(PAPER, "randon", active=5), "did you mean 'random'"),
        (lambda: si.allocate(PAPER, active=1001), "active is 1001"),
        (lambda: si.allocate(PAPER, "comb", step=5, seed=1), "seed does not apply"),
        (lambda: si.allocate(PAPER, "explicit", indices=[1, 1]), "twice"),
        (lambda: si.crlb(BAND == 4, PAPER, 0), "2 or more"),
        (lambda: si.crlb(BAND, PAPER, 0), "only 0 and 1"),
        (lambda: si.crlb(np.eye(720, 1000), PAPER, 0), "slanted"),
        (lambda: si.Target(10), "either snr_db or rcs_m2"),
        (lambda: si.Waveform(PAPER_CP, BAND >= 0, payload=True), "no element"),
        (lambda: si.hole_probability(1000, 200, 1000), "lag is 1000"),
    ],
)
def test_bad_values_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()
