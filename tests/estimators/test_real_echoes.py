"""Slow walkers, crowds, droop and close pairs, on several sizes. Run with -s to see the figures."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.estimators import Options, make_estimator
from gnuradio.sparse_isac.model.frame import Frame
from gnuradio.sparse_isac.model.layout import Layout
from scenes import METHODS, PAPER, C, figure, gaussian, make_grid, random_mask, rms, trials

# A numerology, and how many of its subcarriers sense.
GRIDS = {
    "paper": (PAPER, 200),
    "B210": (si.Numerology(3.5e9, 60e3, 200, 720, 256, 18), 40),
    "Wi-Fi": (si.Numerology(5.2e9, 312.5e3, 56, 100, symbol_period_s=1e-3), 56),
    "odd": (si.Numerology(28e9, 240e3, 333, 150), 90),
}
on_each_grid = pytest.mark.parametrize("size", GRIDS)
coherent = pytest.mark.parametrize("method", ["refined", "zero-fill"])


class Bench:
    """A grid of one size with a random mask. Places are in cells, and SNRs after integration."""

    def __init__(self, size, rng, mask=None):
        self.num, active = GRIDS[size]
        self.rng, num = rng, self.num
        self.mask = random_mask(rng, active, num.subcarriers) if mask is None else mask
        self.cell = np.array(
            [C / 2 / num.spacing_hz / num.subcarriers, C / 2 / num.carrier_hz / num.cpi_s]
        )
        self.layout = Layout(self.mask, num)
        self.gain_db = 10 * np.log10(self.layout.size)

    def grid(self, targets, **options):
        listed = [(*(self.cell * (r, v)), db - self.gain_db) for r, v, db in targets]
        return make_grid(self.rng, self.num, self.mask, listed, **options)

    def find(self, grid, method="refined", **options):
        """Rows of range, velocity, SNR, and the two error bars."""
        values = np.ascontiguousarray(self.layout.keep(grid)[None], np.complex64)
        self.result = make_estimator(method, self.layout, Options(**options)).process(
            Frame(values, self.layout)
        )
        rows = [
            (t.range_m, t.velocity_mps, t.snr_db + self.gain_db, t.range_std_m, t.velocity_std_mps)
            for t in self.result.targets
        ]
        return np.reshape(rows, (-1, 5)) / (*self.cell, 1, *self.cell)

    def stills(self, count, least_db, most_db, sway_cells=0.0):
        ranges = self.rng.uniform(0, 0.45 * self.num.subcarriers, count)
        speeds = self.rng.uniform(-sway_cells, sway_cells, count)
        return list(zip(ranges, speeds, self.rng.uniform(least_db, most_db, count), strict=True))


def matches(found, targets, within=0.15):
    """Whether each target has a report of its own, and there is no other."""
    gaps = np.abs(found[:, None, :2] - np.array(targets)[:, :2]).max(axis=2)
    return (
        len(found) == len(targets) == len(set(gaps.argmin(axis=0)))
        and gaps.min(axis=0).max() < within
    )


def has(found, target, within=0.3):
    return bool((np.abs(found[:, :2] - target[:2]).max(axis=1) < within).any())


@coherent
@on_each_grid
def test_a_slow_walker_among_stronger_clutter(size, method):
    rng, right, scores = np.random.default_rng(1), [], []
    for trial in trials(60):
        bench = Bench(size, rng)
        speed = rng.choice([-1, 1]) * (0.15 if trial % 2 else rng.uniform(0.15, 1.8))
        walker = (rng.uniform(2, 20), speed, 45)
        grid = bench.grid([walker, (0, 0, 70), (walker[0], 0, 70), *bench.stills(4, 60, 70)])
        found = bench.find(grid, method, remove_static=True, false_alarms=1e-3)
        right.append(matches(found, [walker], 0.08) and abs(found[0, 2] - 45) < 4)
        scores += [(found[0, :2] - walker[:2]) / found[0, 3:]] if right[-1] else []
    figure(
        f"{size}, {method}: walker right in {np.mean(right):.3f}, error over bar {rms(scores):.2f}"
    )
    assert np.mean(right) >= 0.95 and 0.75 < rms(scores) < 1.25


@coherent
@on_each_grid
@pytest.mark.parametrize("drift", ["Doppler", "gain"])
def test_clutter_that_drifts_is_no_mover(size, method, drift):
    rng, right = np.random.default_rng(2), []
    for _ in trials(15):
        bench, mover = Bench(size, rng), (rng.uniform(12, 25), rng.uniform(3, 9), 30)
        time = np.linspace(-1, 1, bench.num.symbols)[:, None]
        envelope = 1 + 0.03 * time * (drift == "gain")
        clutter = [(5, rng.uniform(-0.05, 0.05) * (drift == "Doppler"), 75)]
        grid = bench.grid(clutter, envelope=envelope) + bench.grid([mover], noise=0)
        right.append(
            matches(bench.find(grid, method, remove_static=True, false_alarms=1e-3), [mover])
        )
    assert np.mean(right) >= 0.9


@coherent
@on_each_grid
@pytest.mark.parametrize("sway_cells", [0, 0.04])
@pytest.mark.parametrize("remove_static", [False, True])
def test_movers_are_not_crowded_out(size, method, sway_cells, remove_static):
    rng, right = np.random.default_rng(3), []
    for _ in trials(4):
        bench = Bench(size, rng)
        movers = [(rng.uniform(3, 20), 2.5, 30), (rng.uniform(3, 20), -7.3, 28)]
        grid = bench.grid([*movers, *bench.stills(90, 50, 67, sway_cells)])
        found = bench.find(grid, method, remove_static=remove_static, false_alarms=1e-3)
        right.append(matches(found[np.abs(found[:, 1]) > 1], movers, 0.3))
    assert all(right)


@on_each_grid
def test_a_second_target_40_db_down_beside_droop(size):
    rng, right = np.random.default_rng(4), []
    for _ in trials(60):
        bench = Bench(size, rng)
        r, v = rng.uniform(15, 30), rng.uniform(-9, 9)
        targets = [(r, v, 68), (r + rng.choice([-1, 1]) * rng.uniform(2, 12), v, 28)]
        droop = 10 ** (-(np.linspace(-1, 1, bench.num.subcarriers) ** 2) / 20)
        right.append(
            matches(bench.find(bench.grid(targets, envelope=droop), false_alarms=1e-3), targets)
        )
    figure(f"{size}: 40 dB down beside 1 dB of droop, exactly right in {np.mean(right):.3f}")
    assert np.mean(right) >= 0.95


@on_each_grid
def test_twenty_targets_over_60_db_each_at_its_bound(size):
    rng = np.random.default_rng(5)
    bench, scores, counts = Bench(size, rng), [], []
    bound = (
        np.array(list(vars(si.crlb(bench.mask, bench.num, -bench.gain_db)).values())) / bench.cell
    )
    for _ in trials(25):
        speeds = rng.permutation(np.linspace(-45, 45, 20)) + rng.uniform(-1, 1, 20)
        targets = np.column_stack(
            [rng.uniform(1, 0.9 * bench.num.subcarriers, 20), speeds, np.linspace(22, 82, 20)]
        )
        found = bench.find(bench.grid(targets), false_alarms=1e-3)
        nearest = np.abs(found[:, None, :2] - targets[:, :2]).max(axis=2).argmin(axis=0)
        scores.append((found[nearest, :2] - targets[:, :2]) / bound * 10 ** (targets[:, 2:] / 20))
        counts.append(len(found))
    each = np.sqrt(np.mean(np.square(scores), axis=(0, 2)))
    figure(
        f"{size}: 20 targets, RMSE over bound {rms(scores):.3f}; {each.min():.2f} to "
        f"{each.max():.2f} each"
    )
    # Each figure is from 50 errors or more, and all together from 1000.
    assert (
        rms(scores) < 1.05
        and each.max() < 1 + 3.5 / np.sqrt(4 * len(scores))
        and np.mean(counts) < 20.1
    )


@pytest.mark.parametrize("size", GRIDS)
def test_two_targets_a_quarter_cell_apart(size):
    rng, right = np.random.default_rng(6), []
    for _ in trials(80):
        bench = Bench(size, rng)
        r, v = rng.uniform(5, 90), rng.uniform(-9, 9)
        targets = [(r, v, bench.gain_db), (r + 0.25, v, bench.gain_db)]
        right.append(matches(bench.find(bench.grid(targets), false_alarms=1e-3), targets, 0.125))
    figure(f"{size}: two at 0 dB a quarter cell apart, resolved in {np.mean(right):.3f}")
    # The manual's figures, less two standard errors.
    share = dict(zip(GRIDS, (0.96, 0.9, 0.53, 0.89), strict=True))[size]
    assert np.mean(right) >= share - 2 * np.sqrt(share * (1 - share) / len(right))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mask", ["random", "two blocks"])
@pytest.mark.parametrize("size", ["Wi-Fi", "odd"])
def test_false_alarms_within_half_of_those_asked(size, mask, method):
    rng, count = np.random.default_rng(7), GRIDS[size][0].subcarriers
    blocks = np.abs(np.arange(count) - (count - 1) / 2) > 0.42 * count
    bench = Bench(size, rng, blocks if mask == "two blocks" else None)
    estimator = make_estimator(method, bench.layout, Options(false_alarms=0.2))
    alarms = [
        len(
            estimator.process(
                Frame(gaussian(rng, 1, *bench.layout.used.shape).astype("c8"), bench.layout)
            ).targets
        )
        for _ in trials(1000)
    ]
    figure(f"{size}, {mask}, {method}: false alarms over those asked {np.mean(alarms) / 0.2:.2f}")
    assert 1 / 1.5 < np.mean(alarms) / 0.2 < 1.5


@coherent
@pytest.mark.parametrize("remove_static", [False, True])
def test_error_bars_of_range_and_velocity(method, remove_static):
    rng, scores = np.random.default_rng(8), []
    bench = Bench("odd", rng)
    for _ in trials(150):
        target = (rng.uniform(5, 300), rng.uniform(1.7, 6), 65)
        found = bench.find(bench.grid([target]), method, remove_static=remove_static)[0]
        scores.append((found[:2] - target[:2]) / found[3:])
    each = np.sqrt(np.mean(np.square(scores), axis=0))
    assert np.abs(each - 1).max() < 0.2


@coherent
@on_each_grid
def test_jitter_on_the_steady_paths_hides_nothing_and_makes_no_movers(size, method):
    rng, right = np.random.default_rng(9), []
    for trial in trials(24):
        bench = Bench(size, rng)
        movers = [(rng.uniform(4, 20), rng.uniform(2, 9), 22)] + [(0.25, -3.4, 72)] * (
            trial % 2
        ) * (method == "refined")
        jitter = np.exp(0.02j * rng.standard_normal((bench.num.symbols, 1)))
        grid = bench.grid([(0, 0, 80), *bench.stills(5, 50, 70), *movers], envelope=jitter)
        right.append(
            matches(bench.find(grid, method, remove_static=True, false_alarms=1e-3), movers, 0.25)
        )
    assert np.mean(right) >= 0.9


@pytest.mark.parametrize("size", ["Wi-Fi", "odd"])
@pytest.mark.parametrize("symbols", ["steady", "jitter", "align"])
def test_a_mover_within_half_a_cell_of_a_steady_path_has_honest_bars_and_no_ghost(size, symbols):
    rng, right, scores = np.random.default_rng(12), [], []
    for _ in trials(40):
        bench = Bench(size, rng)
        mover = (
            rng.uniform(0.1, 0.5),
            rng.choice([-1, 1]) * rng.uniform(2, 9),
            rng.uniform(42, 58),
        )
        spread_rad = {"steady": 0, "jitter": 0.02, "align": 3}[symbols]
        turns = np.exp(1j * spread_rad * rng.standard_normal((bench.num.symbols, 1)))
        grid = bench.grid([(0, 0, 70), (9, 0, 60), mover], envelope=turns)
        found = bench.find(grid, remove_static=True, align=symbols == "align", false_alarms=1e-4)
        found[:, 0] -= bench.num.subcarriers * (found[:, 0] > 30)
        right.append(matches(found, [mover], 0.2))
        scores += [(found[0, :2] - mover[:2]) / found[0, 3:]] if right[-1] else []
    figure(f"{size}, {symbols}: right in {np.mean(right):.2f}, error over bar {rms(scores):.2f}")
    assert np.mean(right) >= 0.95 and 0.7 < rms(scores) < 1.4


@pytest.mark.parametrize("symbols", [140, 360])
def test_jitter_gives_still_echoes_no_slow_ghosts_and_hides_none_of_them(symbols):
    rng, num = np.random.default_rng(symbols), si.Numerology(24e9, 120e3, 240, symbols)
    ghosts, scores = 0, []
    for _ in trials(30):
        mask, wall_m = random_mask(rng, 120, 240), rng.uniform(100, 130)
        scene = [(20, 0, rng.uniform(25, 45)), (wall_m, 0, rng.uniform(0, 25)), (250, 12, -5)]
        scene.append((30, 0, -5))  # Two cells behind the first.
        cpe = np.exp(1j * np.radians(rng.uniform(1, 5)) * rng.standard_normal((symbols, 1)))
        grid = make_grid(rng, num, mask, scene, envelope=cpe)
        found = si.estimate(grid, mask, num, "refined", false_alarms=1e-3).targets
        ghosts += abs(len(found) - len(scene))
        scores.append((found[0].range_m - 20) / found[0].range_std_m)
    assert ghosts <= len(scores) / 15 and 0.7 < rms(scores) < 1.4
