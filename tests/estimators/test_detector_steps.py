"""Each step of the detector, against a closed form or brute force."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.estimators.bodies import _scaled
from gnuradio.sparse_isac.estimators.clutter import Clutter
from gnuradio.sparse_isac.estimators.echoes import Echoes
from gnuradio.sparse_isac.estimators.map.aperture import Aperture
from gnuradio.sparse_isac.estimators.map.peaks import PeakFinder
from gnuradio.sparse_isac.estimators.patches.basis import Basis
from gnuradio.sparse_isac.estimators.patches.fit import Fit, Stage
from gnuradio.sparse_isac.estimators.patches.motion import MotionSearch
from gnuradio.sparse_isac.estimators.patches.patch import empty_patches, grown, moved, pruned
from gnuradio.sparse_isac.estimators.points import Hypotheses, PointModels
from gnuradio.sparse_isac.estimators.steady_paths import all_symbol_errors, divide_out, find_cpe
from gnuradio.sparse_isac.model.layout import Layout
from scenes import fisher_bound, gaussian, make_grid, random_mask
from scipy.special import spherical_jn

KERNELS = kernels.select()


class Steps:
    def __init__(self, kind):
        self.rng = rng = np.random.default_rng(3)
        num = si.Numerology(24e9, 120e3, *{"full": (160, 96), "scattered": (90, 64)}[kind])
        mask = np.ones(160, bool) if kind == "full" else rng.random((64, 90)) < 0.4
        self.layout = layout = si.Waveform(num, mask).layout
        self.basis, self.clutter = Basis(layout, KERNELS), Clutter(layout, KERNELS, False, False)
        self.fit = Fit(self.basis, self.clutter)

    def tone(self, delay, doppler):
        """Of energy 1, at so many cells."""
        y, x = self.basis.time.points[:, None], self.basis.band.points
        values = np.exp(2j * np.pi * (doppler * y - delay * x)) * self.layout.weights
        return (values / self.layout.size**0.5)[None].astype(np.complex64)

    def opened(self, *places, energy=1e6):
        peaks = np.array([(*place, 0, 0) for place in places], float)
        none = empty_patches(peaks[:0], self.basis)
        return grown(none, peaks, peaks, np.full(len(peaks), energy), 1.0, self.basis)

    def fitted(self, grids, *places):
        patches, rest = self.opened(*places), np.empty_like(grids)
        self.fit.subtract(patches, grids, rest)
        patches = self.fit.solve(patches, rest, 1.0)
        return patches, rest, self.fit.subtract(patches, grids, rest)

    def points(self, grids, place):
        patches, rest, _ = self.fitted(grids, place)
        hypotheses = Hypotheses.of(self.basis, False, 0.01)
        evidence, _ = self.fit.evidence(patches, rest, 1.0)
        return PointModels(evidence, np.ones(1), self.basis, hypotheses)


@pytest.fixture(params=["full", "scattered"])
def steps(request):
    return Steps(request.param)


def test_the_map_gives_a_tones_place_and_the_noise(steps):
    layout = steps.layout
    grids = 30 * steps.tone(17.3, -5.6) + gaussian(steps.rng, 1, *layout.used.shape) * layout.used
    finder = PeakFinder(Aperture(layout, "none", KERNELS), 1e-4)
    finder.load(grids.astype(np.complex64), 0, 0)
    ((place,), (amplitude,), _) = finder.find(8)[:3]
    assert place / layout.cells == pytest.approx((17.3, -5.6), abs=0.1)
    assert amplitude * layout.size**0.5 == pytest.approx(30, abs=2.5)
    assert finder.noise == pytest.approx(1, rel=0.35 if layout.size < 5000 else 0.06)


def test_the_search_for_long_chirps_takes_no_peak_from_a_ridge_of_phase_noise():
    rng, num = np.random.default_rng(5), si.Numerology(24e9, 1e3, 64, 200)
    mask = np.ones(64, bool)
    layout = si.Waveform(num, mask).layout
    finder = PeakFinder(Aperture(layout, "none", KERNELS), 1e-4)
    search = MotionSearch(Basis(layout, KERNELS), finder, 0.0)
    for _ in range(5):
        cpe = np.exp(0.5j * rng.standard_normal((200, 1)))
        grids = make_grid(rng, num, mask, [(20e3, 1, 20)], envelope=cpe)[None].astype(np.complex64)
        finder.load(grids, 0, 0)
        assert len(search.peaks(grids, 16, None)[0]) == 1


def test_a_tones_coefficients_are_spherical_bessel_functions():
    steps = Steps("full")
    patches = steps.fitted(1e3 * steps.tone(10.2, 3), (10, 3))[0]
    orders = np.arange(3)
    expected = 1e3 * np.sqrt(2 * orders + 1) * spherical_jn(orders, np.pi * 0.2)
    assert np.abs(patches.coefficients[0, 0, 0, :3]) == pytest.approx(expected, rel=0.003)


def test_the_joint_fit_is_least_squares(steps):
    grids = 1e3 * (steps.tone(10.1, 3.1) + 0.5j * steps.tone(12.4, 2.9))
    grids += (gaussian(steps.rng, *grids.shape) * steps.layout.used).astype(np.complex64)
    patches, _, left = steps.fitted(grids, (10, 3), (12.5, 3))
    shapes = []
    for carrier, priors in zip(patches.carriers, patches.priors, strict=True):
        time, band = steps.basis.lines(carrier)
        shapes += [np.outer(time[i], band[j])[steps.layout.used] for i, j in np.argwhere(priors)]
    least = np.linalg.lstsq(np.transpose(shapes), grids[0][steps.layout.used], rcond=None)[1][0]
    assert patches.size == 2 and least - 0.1 < left < least + len(shapes)


@pytest.mark.parametrize("amplitude", [30, 100, 300, 1000])
def test_a_draft_of_the_fit_leaves_little_more_than_the_noise_of_one_element(amplitude):
    steps = Steps("scattered")
    grids = amplitude * (steps.tone(10.1, 3.1) + 0.5j * steps.tone(12.4, 2.9))
    patches, rest = steps.opened((10, 3), (12.5, 3)), np.empty_like(grids)
    draft = steps.fit.solve(patches, grids, 1.0, Stage.DRAFT)
    assert steps.fit.subtract(draft, grids, rest) < 2


@pytest.mark.parametrize("gap_cells", [1.3, 7])
def test_a_fit_of_several_blocks_is_least_squares_too(gap_cells):
    """A row that is nearly full of patches converges in no blocks, and a loose one does."""
    steps, places = (
        Steps("full"),
        [(5 + gap_cells * 2.1 * i, 3) for i in range(int(70 / gap_cells))],
    )
    grids = sum(1e3 * 1j**i * steps.tone(at + 0.1, 3.1) for i, (at, _) in enumerate(places))
    grids += gaussian(steps.rng, *grids.shape).astype(np.complex64)
    patches, _, left = steps.fitted(grids, *places)
    assert np.count_nonzero(patches.priors) > 100
    assert left < steps.layout.size * 1.03


def test_the_damping_of_a_fit_leaves_nothing_of_a_strong_target(steps):
    """The widest prior leaves 1e-12 of its energy, and the damping would leave ten times that."""
    grids = 1e7 * steps.tone(10, 3)
    patches, rest = steps.opened((10, 3), (30, -9), energy=1e14), np.empty_like(grids)
    for _ in range(3):
        steps.fit.subtract(patches, grids, rest)
        patches = steps.fit.solve(patches, rest, 1.0)
    assert steps.fit.subtract(patches, grids, rest) < 3e-12 * 1e14


def test_a_prior_as_wide_as_the_noise_halves_a_coefficient_from_any_start(steps):
    grids, patches = 40 * steps.tone(10, 3), steps.opened((10, 3))
    priors, rest = np.zeros_like(patches.priors), np.empty_like(grids)
    priors[0, 0, 0] = 1
    patches = patches._replace(priors=priors)
    for _ in range(2):
        steps.fit.subtract(patches, grids, rest)
        patches = steps.fit.solve(patches, rest, 1.0)
        assert abs(patches.coefficients[0, 0, 0, 0]) == pytest.approx(20, rel=0.01)


@pytest.mark.parametrize(("doppler", "chirp"), [(0, 12), (0, -5), (-9, 6), (4, 0)])
def test_a_carriers_speed_is_its_mean_over_the_cpi(steps, doppler, chirp):
    mean = np.abs(doppler + chirp * np.linspace(-0.5, 0.5, 1001)).mean()
    assert steps.basis.speeds(np.array([[10.0, doppler, 0, chirp]])) == pytest.approx(mean, 0.01)


def test_near_peaks_share_a_patch_and_a_stronger_one_frees_more_orders(steps):
    assert [steps.opened((10, 3), (10 + gap, 3)).size for gap in (1.8, 2.2)] == [1, 2]
    weak, strong = (np.count_nonzero(steps.opened((10, 3), energy=e).priors) for e in (30, 1e7))
    assert weak == 3 and 10 < strong < 30


def test_moving_a_carrier_keeps_the_echo_and_pruning_drops_an_empty_patch(steps):
    grids = 1e3 * steps.tone(10.2, 3.1)
    patches, rest, _ = steps.fitted(grids, (10, 3), (30, -9))
    patches = pruned(patches, 1.0, 10)
    step = steps.basis.kernel.moments(patches.coefficients)[1]
    assert patches.size == 1 and step[0, :2] == pytest.approx((0.2, 0.1), abs=0.01)
    patches = moved(patches, np.array([[10.2, 3.1, 0, 0]]), steps.basis)
    assert abs(patches.coefficients[0, 0, 0, 0]) == pytest.approx(1e3, rel=1e-3)
    assert steps.fit.subtract(patches, grids, rest) < 50


@pytest.mark.parametrize("degree", [0, 2])
def test_mti_takes_a_polynomial_out_of_each_subcarrier(steps, degree):
    layout, grids = steps.layout, steps.tone(4, 0.6)
    expected = grids[0].astype(complex)
    for column, used in zip(expected.T, layout.used.T, strict=True):
        powers = np.vander(steps.basis.time.points[used], degree + 1)
        column[used] -= powers @ np.linalg.lstsq(powers, column[used], rcond=None)[0]
    steps.clutter.degree = degree
    assert steps.clutter.remove(grids, 1) == pytest.approx(np.sum(np.abs(expected) ** 2), rel=1e-3)
    assert grids[0] == pytest.approx(expected, abs=1e-6)


def test_one_point_is_placed_with_the_bound_as_its_variance(steps):
    models = steps.points(300 * steps.tone(10.2, 2.9), (10, 3))
    amounts, covariances, amplitudes = (part[0] for part in models.best[:3])
    assert models.is_explained()[0] and not amplitudes[1].any()
    assert amounts[0, :2] == pytest.approx((0.2, -0.1), abs=1e-3)
    # A cell is such that x and y have the variance 1 / 12.
    assert covariances[0].diagonal()[:2] == pytest.approx(12 / (8 * np.pi**2 * 300**2), rel=0.02)


def test_two_points_are_resolved_and_five_are_a_body(steps):
    pair = steps.points(1e3 * (steps.tone(9.8, 3) + 1j * steps.tone(10.2, 3.1)), (10, 3))
    assert np.sort(pair.best.amounts[0, :, 0]) == pytest.approx((-0.2, 0.2), abs=0.01)
    places = steps.rng.uniform((9.3, 2.3), (10.7, 3.7), (5, 2))
    body = sum(1e3 * 1j**i * steps.tone(*place) for i, place in enumerate(places))
    assert pair.is_explained()[0] and not steps.points(body, (10, 3)).is_explained()[0]


def test_cpe_is_found_and_divided_out_and_a_change_of_gain_is_not_taken_for_it(steps):
    layout, changes = steps.layout, 0.05 * steps.rng.standard_normal((len(steps.layout.y), 1))
    noise = 1e-3 * gaussian(steps.rng, 1, *layout.used.shape) * layout.used
    turned, scaled = (
        (np.exp(kind * changes) * layout.used + noise).astype(np.complex64) for kind in (1j, 1)
    )
    assert (
        find_cpe(scaled[0], KERNELS.energy(scaled), layout, steps.clutter.parts[0], KERNELS) is None
    )
    errors = find_cpe(turned[0], KERNELS.energy(turned), layout, steps.clutter.parts[0], KERNELS)
    divide_out(turned, turned.copy(), layout, steps.clutter.parts[0], KERNELS, errors, 1)
    phases = np.angle(turned[0].sum(axis=1))
    assert (phases - np.polyval(np.polyfit(layout.y, phases, 1), layout.y)).std() < 2e-3


@pytest.mark.parametrize("is_scheduled", [False, True])
def test_freeing_the_symbols_is_least_squares_but_for_the_trend(is_scheduled):
    """Were it no projection, the fit's conjugate gradients could run away."""
    rng, num = np.random.default_rng(4), si.Numerology(24e9, 120e3, 48, 12)
    mask = si.Scheduler(0.25, 1, 6, 1).grant(num, 0) if is_scheduled else np.ones((12, 48), bool)
    layout = Layout(mask & (np.arange(12) != 5)[:, None], num)
    shapes = all_symbol_errors(layout).effects * gaussian(rng, 2, 1, layout.x.size)
    grids = (gaussian(rng, 2, *layout.used.shape) * layout.used).astype(np.complex64)
    projection, left = Clutter(layout, KERNELS, False, False).parts[0], grids.copy()
    projection.free_symbols(shapes, 1, 1)
    projection.remove(left, 0)

    def fitted(grid, in_time, in_band):
        terms = (in_time[:, None, :, None] * in_band[:, None] * layout.used).reshape(-1, grid.size)
        terms = terms.view(float).T
        return terms @ np.linalg.lstsq(terms, grid.astype(complex).view(float).ravel(), None)[0]

    for grid, own, rest in zip(grids, shapes, left, strict=True):
        taken = fitted(grid, np.eye(12), own) - fitted(grid, np.vander(layout.y, 2).T, own)
        assert (grid - rest).view(np.float32).ravel() == pytest.approx(taken, abs=1e-3)


def test_each_antennas_gain_phase_and_timing_are_divided_out_under_unequal_powers():
    rng, num = np.random.default_rng(2), si.Numerology(24e9, 120e3, 90, 64)
    layout = Layout(rng.random((64, 90)) < 0.6, num, sent=rng.choice([1, 3], (64, 90)))
    errors, clutter = all_symbol_errors(layout), Clutter(layout, KERNELS, False, False).parts[0]
    amounts = 0.01 * rng.standard_normal((2, 64, 3))
    grids = (gaussian(rng, 2, 1, 90) * np.exp(amounts @ errors.effects)).astype(np.complex64)
    grids *= layout.weights

    def moving(values):
        return clutter.remove_mean(values.copy())

    before = moving(grids)
    size = divide_out(grids, grids.copy(), layout, clutter, KERNELS, errors, 1)
    assert size == pytest.approx(np.mean(amounts**2), rel=0.1)
    assert moving(grids) < 0.004 * before


@pytest.mark.parametrize("cells", [0.5, 0.7, 1.0])
def test_a_slow_point_loses_only_what_mti_takes_of_it(cells):
    rng, num = np.random.default_rng(1), si.Numerology(3.5e9, 60e3, 200, 128)
    mask, speed = random_mask(rng, 60, 200), cells * 299_792_458 / (2 * 3.5e9 * num.cpi_s)
    grid = make_grid(rng, num, mask, [(120, speed, 10)])
    (found,) = si.estimate(grid, mask, num, remove_static=True, false_alarms=1e-6).targets
    bound = fisher_bound(num, mask * np.ones((128, 1)), np.arange(128) * num.symbol_period_s, 10)[0]
    assert found.range_std_m == pytest.approx(bound / np.sqrt(1 - np.sinc(cells) ** 2), rel=0.04)


def test_a_carrier_that_goes_over_to_an_alias_keeps_its_echo():
    steps = Steps("scattered")
    grids = 1e3 * steps.tone(10, 3)
    patches, rest, _ = steps.fitted(grids, (10, 3))
    spans = 1 / np.array(steps.layout.cells)
    patches = moved(patches, np.array([[10 + spans[0], 3 + spans[1], 0, 0]]), steps.basis)
    assert steps.fit.subtract(patches, grids, rest) < 50


def test_a_peak_of_an_image_has_a_points_bound_at_its_energy():
    blank = Echoes(*[np.ones(1)] * len(Echoes._fields))
    echo = blank._replace(covariances=np.zeros((1, 4, 4)), spatial=np.ones((1, 1, 1)))
    variances = _scaled(echo, np.array([400.0])).covariances[0].diagonal()[:2]
    assert variances == pytest.approx(12 / (8 * np.pi**2 * 400))
