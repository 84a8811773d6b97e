"""Other people's channel estimates: smoothed, repeated, stepped, and with loose antennas."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from scenes import all_found, array_grid, figure, gaussian, make_grid, nearest, rms, trials
from scipy.ndimage import uniform_filter1d

SIZES = [
    si.Numerology(3.5e9, 30e3, 612, 128, symbol_period_s=2.5e-3),
    si.Numerology(3.5e9, 60e3, 240, 64, symbol_period_s=2.5e-3),
]
PATHS = [(0, 0, 20), (90, 1.5, 0)]
sizes = pytest.mark.parametrize("num", SIZES, ids=["612x128", "240x64"])


def grid_of(rng, num, paths=PATHS, noise=1.0):
    return make_grid(rng, num, np.ones(num.subcarriers, bool), paths, noise)


def targets(grid, num, **options):
    return si.estimate(grid, np.ones(num.subcarriers, bool), num, "refined", **options).targets


def smoothed(values, taps, axis):
    return sum(
        unit * uniform_filter1d(part, taps, axis, mode="wrap")
        for unit, part in ((1, values.real), (1j, values.imag))
    )


@sizes
@pytest.mark.parametrize(("taps", "axis"), [(9, 1), (3, 0)], ids=["in band", "in time"])
def test_smoothed_noise_gives_no_ghosts_and_honest_bars(num, taps, axis):
    rng, ghosts, errors = np.random.default_rng(1), 0, []
    for _ in trials(30):
        noise = smoothed(gaussian(rng, num.symbols, num.subcarriers), taps, axis)
        found = targets(grid_of(rng, num, noise=0) + noise, num)
        mover, ghosts = nearest(found, 90, 1.5), ghosts + len(found) - 2
        errors.append(
            [
                (mover.range_m - 90) / mover.range_std_m,
                (mover.velocity_mps - 1.5) / mover.velocity_std_mps,
            ]
        )
    figure(f"smoothed: {ghosts} ghosts in {len(errors)}; errors {rms(errors):.2f} of their bars")
    assert ghosts <= len(errors) / 15 and 0.7 < rms(errors) < 1.35


@sizes
@pytest.mark.parametrize(("held", "axis"), [(12, 1), (4, 0)])
def test_repeated_values_count_once(num, held, axis):
    grid = grid_of(np.random.default_rng(2), num)
    once = np.zeros(grid.shape, bool)
    np.moveaxis(once, axis, 0)[::held] = True
    repeated = np.repeat(grid.take(range(0, grid.shape[axis], held), axis), held, axis)
    with pytest.warns(UserWarning, match="only repeat"):
        found = targets(repeated, num)
    expected = si.estimate(grid, once, num, "refined").targets
    assert len(found) == 2 and all_found(found, PATHS, 1, 0.02)
    assert found[1].range_std_m == pytest.approx(expected[1].range_std_m, rel=1e-3)


@sizes
@pytest.mark.parametrize(("gain", "delay"), [(1, 0.008), (1.5, 0), (1j, 0), (0.6j, -0.02)])
def test_a_step_is_aligned_unasked(num, gain, delay):
    grid = grid_of(np.random.default_rng(3), num)
    grid[num.symbols // 3 :] *= gain * np.exp(-2j * np.pi * delay * np.arange(num.subcarriers))
    with pytest.warns(UserWarning, match="steps within"):
        found = targets(grid, num)
    assert len(found) == 2 and all_found(found, PATHS, 1, 0.02)


def test_a_step_in_one_antennas_phase_leaves_the_angle():
    num, antennas_m, mask = SIZES[1], [0, 0.04, 0.08], np.ones(240, bool)
    paths = [(0, 0, 0, 20), (90, 1.5, 25, 0)]
    grid = array_grid(np.random.default_rng(4), num, mask, paths, antennas_m)
    grid[1, 40:] *= 1j
    with pytest.warns(UserWarning, match="steps within"):
        found = targets(grid, num, antennas_m=antennas_m)
    assert len(found) == 2 and found[1].angle_deg == pytest.approx(25, abs=1)


def test_a_subcarrier_under_interference_is_left_out_before_aligning():
    rng, num = np.random.default_rng(5), SIZES[1]
    grid = grid_of(rng, num) * np.exp(2j * np.pi * rng.random((num.symbols, 1)))
    grid[:, 3:9] += 30 * gaussian(rng, num.symbols, 1)
    with pytest.warns(UserWarning, match="vary far more"):
        found = targets(grid, num, align=True)
    assert len(found) == 2 and all_found(found, PATHS, 1, 0.02)


def test_a_path_that_flickers_is_no_mover():
    rng, num = np.random.default_rng(6), SIZES[1]
    flicker = grid_of(rng, num, [(400, 0, 0)], 0) * gaussian(rng, num.symbols, 1)
    grid = (grid_of(rng, num) + flicker) * np.exp(2j * np.pi * rng.random((num.symbols, 1)))
    movers = [t for t in targets(grid, num, align=True) if abs(t.velocity_mps) > 0.2]
    assert len(movers) == 1 and all_found(movers, PATHS[1:], 1, 0.02)


@pytest.mark.parametrize("first", [0, -120])
def test_a_mask_may_list_indices(first):
    rng, num = np.random.default_rng(7), SIZES[1]
    grid, mask = grid_of(rng, num), rng.random(240) < 0.3
    listed = si.estimate(grid, np.flatnonzero(mask) + first, num)
    assert listed.targets == si.estimate(grid, mask, num).targets


@sizes
def test_denoising_that_empties_most_delays_loses_no_mover(num):
    taps = np.fft.ifft(grid_of(np.random.default_rng(8), num, [(20, 0, 20), (150, 2, -10)]))
    taps[:, num.subcarriers // 6 : -8] = 0
    movers = [t for t in targets(np.fft.fft(taps), num) if abs(t.velocity_mps) > 0.2]
    assert len(movers) == 1 and all_found(movers, [(150, 2, 0)], 1, 0.03)


@pytest.mark.parametrize(("rows", "gain"), [(slice(30, None), 0.03), (slice(8), 0.1)])
def test_a_part_that_has_faded_counts_for_less(rows, gain):
    rng, num, paths = np.random.default_rng(9), SIZES[1], [(0, 0, 20), (90, 1.5, -10)]
    grid = grid_of(rng, num, paths, noise=0)
    grid[rows] *= gain
    with pytest.warns(UserWarning, match="steps within"):
        found = targets(grid + gaussian(rng, *grid.shape), num)
    assert len(found) == 2 and all_found(found, paths, 1, 0.05)


def test_a_dozen_steps_are_aligned():
    num = SIZES[0]
    grid = grid_of(np.random.default_rng(10), num)
    for count in range(12):
        grid[5 + 9 * count :] *= np.exp(1j * (1 + count))
    with pytest.warns(UserWarning, match="steps within"):
        found = targets(grid, num)
    assert len(found) == 2 and all_found(found, PATHS, 1, 0.02)
