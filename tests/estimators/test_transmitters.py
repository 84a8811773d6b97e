"""Several transmit antennas: the bound, the three methods, and measured data."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from rigs import reports_of
from scenes import C, figure, gaussian, nearest, qam, random_mask, rms, trials

NUM = si.Numerology(24e9, 480e3, 240, 64)
ODD = si.Numerology(5.8e9, 240e3, 133, 45)
SPLITS = (
    "subcarrier",
    "symbol",
    "element",
    "comb",
    "turns",
    "halves",
    "one then the other",
    "unequal",
)
# In half wavelengths: the transmit antennas, and the receive antennas.
LINES = {
    "2 x 2": ([0, 2], [0, 1]),
    "3 x 3, uneven": ([-1.3, 1.9, 5.0], [0.4, 1.3, 2.5]),
    "3 x 1": ([0, 1, 2], [0]),
}


class Radar:
    """Its grids come straight from the equation."""

    def __init__(self, num, split, line="2 x 2", seed=0):
        self.num, self.rng = num, np.random.default_rng(seed)
        self.tx, self.rx = (np.array(at) * C / num.carrier_hz / 2 for at in LINES[line])
        self.mask = random_mask(self.rng, num.subcarriers // 3, num.subcarriers)
        (m, k), count = np.ogrid[: num.symbols, : num.subcarriers], len(self.tx)
        self.mask |= split == "comb"
        self.sender = {
            "subcarrier": self.rng.integers(count, size=k.shape),
            "symbol": self.rng.integers(count, size=m.shape),
            "element": self.rng.integers(count, size=(m + k).shape),
            "comb": k % count,
            "turns": m % count,
            "halves": k * count // num.subcarriers,
            "one then the other": m * count // num.symbols,
            "unequal": self.rng.integers(1 - count, 2 * count, size=k.shape).clip(0, count - 1)
            * (k % 3 > 0),
        }[split]
        self.t = (m - (num.symbols - 1) / 2) * num.symbol_period_s
        self.f = num.carrier_hz + (k - num.subcarriers // 2) * num.spacing_hz
        self.p = self.tx[self.sender] + self.rx[:, None, None]
        self.antennas = {
            "antennas_m": self.rx,
            "transmitters_m": self.tx,
            "transmitter": self.sender,
        }
        self.far_m = C / (2 * num.spacing_hz)
        self.fast_mps = C / (4 * num.carrier_hz * num.symbol_period_s)

    def phase(self, range_m, velocity_mps, angle_deg):
        metres = self.p * np.sin(np.radians(angle_deg)) - 2 * range_m
        return 2 * np.pi / C * (metres * self.f + 2 * velocity_mps * self.t * self.num.carrier_hz)

    def grid(self, targets, noise=1.0):
        """`targets` are (range_m, velocity_mps, angle_deg, snr_db)."""
        grid = noise * gaussian(self.rng, len(self.rx), self.num.symbols, self.num.subcarriers)
        for *place, snr_db in targets:
            grid += 10 ** (snr_db / 20) * np.exp(1j * (self.phase(*place) + 7 * self.rng.random()))
        return grid

    def estimate(self, grid, method="refined", **options):
        options = self.antennas | {"fastest_mps": 0} | options
        return si.estimate(grid, self.mask, self.num, method, **options).targets

    def bound(self, snr_db, angle_deg, **options):
        bound = si.crlb(self.mask, self.num, snr_db, angle_deg=angle_deg, **self.antennas | options)
        return np.array([bound.range_std_m, bound.velocity_std_mps, bound.angle_std_deg])


def place(target):
    return np.array([target.range_m, target.velocity_mps, target.angle_deg])


def bars(target):
    return np.array([target.range_std_m, target.velocity_std_mps, target.angle_std_deg])


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("split", SPLITS)
def test_the_bound_is_that_of_the_fisher_matrix(split, line):
    radar, at = Radar(ODD, split, line), np.array([40.0, 12, 35])
    sent = qam(radar.rng, 64, ODD.symbols, ODD.subcarriers)
    slopes = [
        (radar.phase(*at + 1e-4 * unit) - radar.phase(*at - 1e-4 * unit)) / 2e-4
        for unit in np.eye(3)
    ]
    slopes = np.reshape(np.array([*slopes, 1 + 0 * slopes[0]]) * abs(sent) * radar.mask, (4, -1))
    slopes /= (scales := np.linalg.norm(slopes, axis=1))[:, None]
    expected = (np.sqrt(np.diag(np.linalg.inv(2 * 0.1 * slopes @ slopes.T))) / scales)[:3]
    assert radar.bound(-10, 35, sent=sent) == pytest.approx(expected, rel=6e-3)


def errors_of(radar, method, count):
    """(trials, 2, 3): over the bound and over the error bars, at any range and speed."""
    errors, rng = [], radar.rng
    for _ in trials(count):
        truth = rng.uniform((0.03, -0.95, -50), (0.95, 0.95, 50)) * (radar.far_m, radar.fast_mps, 1)
        snr_db = rng.uniform(-15, 15)
        best = radar.estimate(radar.grid([(*truth, snr_db)]), method)[0]
        errors.append((place(best) - truth) / [radar.bound(snr_db, truth[2]), bars(best)])
        assert best.snr_db == pytest.approx(snr_db, abs=1.5)
    return np.array(errors)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("split", SPLITS)
@pytest.mark.parametrize(
    ("num", "line"), [(NUM, "2 x 2"), (ODD, "3 x 3, uneven")], ids=["2x2", "3x3"]
)
def test_each_split_is_near_its_bound(method, split, num, line):
    errors = errors_of(Radar(num, split, line), method, 12)
    assert np.abs(errors).max() < 4.5 and 0.6 < rms(errors[:, 0]) < 1.4


@pytest.mark.long
@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("split", ["subcarrier", "element", "turns", "halves"])
def test_the_angle_is_within_a_tenth_of_its_bound(method, split):
    errors = errors_of(Radar(NUM, split, seed=1), method, 400)
    of_bound, of_bars = np.sqrt(np.mean(errors**2, axis=0))
    figure(
        f"{method}, {split}: over the bound {of_bound.round(2)}, and the bars {of_bars.round(2)}"
    )
    assert (abs(of_bound - 1) < 0.1).all() and (abs(of_bars - 1) < 0.12).all()


@pytest.mark.parametrize("split", ["subcarrier", "symbol", "element"])
def test_one_receive_antenna_is_enough_for_an_angle(split):
    errors = errors_of(Radar(NUM, split, "3 x 1"), "refined", 8)
    assert np.abs(errors).max() < 4.5


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("split", ["comb", "turns"])
def test_an_alias_that_nothing_tells_apart_is_warned_of_and_the_nearest_is_taken(split, method):
    radar = Radar(NUM, split, "3 x 1")
    for angle_deg in -40, 5, 25:
        truth = 0.2 * radar.far_m, -0.25 * radar.fast_mps, angle_deg
        with pytest.warns(UserWarning, match="even split"):
            (found,) = radar.estimate(radar.grid([(*truth, 0)]), method, false_alarms=1e-4)
        assert (np.abs(place(found) - truth) < 5 * bars(found)).all()


@pytest.mark.parametrize("split", ["subcarrier", "element", "turns"])
def test_two_by_two_antennas_part_two_targets_in_one_cell(split):
    radar, both, alone = Radar(NUM, split), 0, 0
    for _ in trials(20):
        first_deg = radar.rng.uniform(-35, 0)
        angles_deg = np.array([first_deg, first_deg + 35])
        grid = radar.grid([(70, 300, angle_deg, 0) for angle_deg in angles_deg])

        def are_found(targets, angles_deg=angles_deg):
            found_deg = sorted(target.angle_deg for target in targets)
            return len(targets) == 2 and np.abs(found_deg - angles_deg).max() < 3

        both += are_found(radar.estimate(grid, false_alarms=1e-4))
        own = radar.mask & (radar.sender == 0) & np.ones((NUM.symbols, 1), bool)
        alone += are_found(si.estimate(grid, own, NUM, "refined", antennas_m=radar.rx).targets)
    figure(f"{split}: {both} pairs with two transmitters, and {alone} with the first alone")
    assert both >= 0.9 * len(trials(20)) and alone == 0


@pytest.mark.parametrize("split", ["subcarrier", "symbol", "element", "turns"])
@pytest.mark.parametrize("jitter_rad", [0, 0.02])
def test_a_car_and_a_faint_point_are_found_among_still_echoes(split, jitter_rad):
    radar = Radar(num := replace(NUM, symbols=128, symbol_period_s=6e-5), split)
    room = [(*radar.rng.uniform((2, 0, -60, 0), (120, 0, 60, 25)),) for _ in range(8)]
    car = [(38 + x, 11 + radar.rng.normal(0, 0.1), 20, -3) for x in np.linspace(0, 4, 12)]
    grid = radar.grid([*room, *car, (75, 11, -30, -22)])
    grid *= np.exp(1j * radar.rng.normal(0, jitter_rad, (num.symbols, 1)))
    body, point = radar.estimate(grid, remove_static=True, false_alarms=1e-4)
    assert (
        np.abs(place(body) - (40, 11, 20)) < (1.5, 0.3, 1)
    ).all() and 2 < body.range_extent_m < 7
    assert (np.abs(place(point) - (75, 11, -30)) < 4 * bars(point)).all()
    assert point.snr_db == pytest.approx(-22, abs=1.5)


@pytest.mark.parametrize("method", ["zero-fill", "autocorrelation", "refined"])
@pytest.mark.parametrize("split", ["subcarrier", "turns"])
def test_false_alarms_keep_their_rate(method, split):
    radar = Radar(ODD, split)
    count = sum(len(radar.estimate(radar.grid([]), method, false_alarms=0.4)) for _ in trials(80))
    figure(f"{method}, {split}: {count / (0.4 * len(trials(80))):.2f} times the false alarms asked")
    assert 0.35 < count / (0.4 * len(trials(80))) < 1.6


@pytest.mark.parametrize("split", ["subcarrier", "symbol", "element", "turns"])
def test_the_autocorrelation_pairs_only_elements_of_one_transmitter(split):
    radar = Radar(NUM, split)
    # At 30 degrees the two transmitters are in opposite phase, and mixed pairs would cancel.
    grid = radar.grid([(55, 400, 30, -3)])
    (found,) = radar.estimate(grid, "autocorrelation", velocity=True, false_alarms=1e-4)
    assert abs(found.range_m - 55) < 4 * found.range_std_m < 0.2
    assert abs(found.velocity_mps - 400) < 4 * found.velocity_std_mps < 5
    assert found.power_db == pytest.approx(-3, abs=0.7)


@pytest.mark.parametrize("method", ["zero-fill", "refined"])
@pytest.mark.parametrize("split", ["subcarrier", "turns", "unequal"])
def test_the_picture_has_the_targets_own_power(method, split):
    radar = Radar(NUM, split)
    grid = radar.grid([(55, 100, 30, 10)])
    result = si.estimate(grid, radar.mask, NUM, method, **radar.antennas)
    assert result.range_m[result.power.argmax()] == pytest.approx(55, abs=0.3)
    assert 10 * np.log10([result.power.max(), result.map.max()]) == pytest.approx(9.3, abs=1)


def test_symbols_are_aligned_unless_the_transmitters_take_turns():
    own = np.exp(2j * np.pi * np.random.default_rng(3).random((NUM.symbols, 1)))
    scene = [(0, 0, -10, 20), (60, 200, 25, -5)]
    for split in "subcarrier", "element":
        radar = Radar(NUM, split)
        mover = nearest(radar.estimate(radar.grid(scene) * own, align=True), 60, 200)
        assert place(mover) == pytest.approx((60, 200, 25), abs=1)
    with pytest.raises(ValueError, match="take turns"):
        (radar := Radar(NUM, "turns")).estimate(radar.grid(scene) * own, align=True)


def test_symbols_of_unequal_powers_are_aligned_where_each_transmitter_has_its_subcarriers():
    rng, num = np.random.default_rng(0), si.Numerology(24e9, 120e3, 120, 64)
    sent = rng.choice([-3, -1, 1, 3], (64, 120, 2)) @ [1, 1j]
    grid = 100 * sent * np.exp(2j * np.pi * rng.random((64, 1))) + rng.standard_normal(sent.shape)
    split = {"transmitters_m": [0, 0.00625], "transmitter": rng.integers(0, 2, 120)}
    (path,) = si.estimate(
        grid, np.ones(120), num, "refined", sent=sent, align=True, **split
    ).targets
    assert (path.range_m, path.power_db) == pytest.approx((0, 40), abs=0.1)


@pytest.mark.parametrize("split", ["subcarrier", "turns"])
def test_both_backends_agree(split):
    radar = Radar(ODD, split)
    grid = radar.grid([(80, 900, 20, 0), (84, 950, -10, -5)])
    fast, plain = (
        radar.estimate(grid, backend=name, false_alarms=1e-4) for name in ("cpp", "numpy")
    )
    assert len(fast) == len(plain) == 2
    assert all(
        (abs(place(a) - place(b)) < bars(a) / 4).all() for a, b in zip(fast, plain, strict=True)
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transmitter": np.zeros((3, 5), int)}, r"shape \(3, 5\)"),
        ({"transmitter": np.arange(64) % 2}, "give a column"),
        ({"transmitter": np.zeros((240, 64), int)}, "transposed"),
        ({"transmitter": np.arange(240) % 2 + 1}, "holds 2, which has no position"),
        ({"transmitter": np.arange(240) % 2 - 1}, "holds -1, which has no position"),
        ({"transmitter": np.arange(240) % 2 / 2}, "holds 0.5"),
        ({"transmitter": np.zeros(240, int)}, "transmitter 1 sends nothing"),
        ({"transmitter": np.arange(240) == 0}, "only one subcarrier"),
        ({"transmitter": np.arange(64)[:, None] == 0}, "only one symbol"),
        ({"transmitter": None}, "say in transmitter"),
        ({"transmitters_m": None}, "transmitters_m is not given"),
        ({"transmitters_m": [0, 0]}, "share a position"),
        ({"transmitters_m": [0, np.nan]}, "list of positions"),
        ({"transmitters_m": np.arange(9) / 100}, "the limit is 8"),
    ],
)
def test_a_wrong_split_is_refused(changes, words):
    radar = Radar(NUM, "subcarrier")
    with pytest.raises(ValueError, match=words):
        radar.estimate(radar.grid([]), **changes)
    with pytest.raises(ValueError, match=words):
        radar.bound(0, 0, **changes)


def test_what_lies_outside_the_mask_needs_no_transmitter():
    radar = Radar(NUM, "subcarrier")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        loose = radar.bound(0, 0, transmitter=np.where(radar.mask, radar.sender, np.nan))
    assert np.array_equal(loose, radar.bound(0, 0))


@pytest.mark.parametrize("split", ["subcarrier", "turns", "element"])
@pytest.mark.parametrize("name", ["grid.npz", "turned.mat"])
def test_a_grid_file_and_its_export_carry_the_transmitters(split, name):
    from scipy.io import savemat

    radar, truth = Radar(NUM, split), (60, 900, 25)
    keys = radar.antennas | {"carrier_hz": 24e9, "spacing_hz": 480e3, "mask": radar.mask}
    keys["grid"], flags = radar.grid([(*truth, 0)]), []
    if name == "grid.npz":
        np.savez(name, **keys)
    else:
        savemat(name, keys | {key: keys[key].T for key in ("grid", "transmitter")})
        flags = ["--axes", "subcarriers,symbols,antennas"]
    (report,) = reports_of("estimate", name, *flags, "--export", "out.npz")
    assert place(si.Detection(**report["targets"][0])) == pytest.approx(truth, abs=0.5)
    again = si.estimate(**si.load_grid("out.npz"), method="refined").targets[0]
    assert place(again) == pytest.approx(truth, abs=0.5)


def test_a_measured_frame_has_narrower_bars_with_its_second_transmitter(measured):
    both = si.load_grid(measured / "radar_77ghz_mimo.npz")
    first = {key: both[key] for key in ("grid", "num", "antennas_m")}
    first["mask"] = both["mask"] & (both["transmitter"] == 0)
    found = [
        si.estimate(**each, method="refined", remove_static=True).targets for each in (both, first)
    ]
    for truth in (2.93, -0.61, -6.9), (3.00, 0.47, 16.0), (2.93, 0.82, 12.2):
        two, one = (nearest(targets, *truth[:2]) for targets in found)
        figure(f"{place(two).round(2)} +- {bars(two).round(3)}; with one {bars(one).round(3)}")
        assert (np.abs(place(two) - truth) < (0.05, 0.08, 2)).all()
        assert two.angle_std_deg < one.angle_std_deg
