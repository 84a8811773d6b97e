"""Each C++ kernel against its NumPy twin, and the noise against theory."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.estimators.patches.basis import Basis
from gnuradio.sparse_isac.model.layout import Layout
from scenes import array_grid, gaussian, random_mask
from scipy import stats

CPP, TWIN = kernels.select("cpp"), kernels.select("numpy")
SHAPES = [(1, 2), (1, 37), (5, 3), (33, 61), (64, 200)]
TIMINGS = {
    "even": lambda rng, count: None,
    "long prefixes": lambda rng, count: np.arange(count) + np.arange(count) // 19 * 0.03,
    "random": lambda rng, count: np.cumsum(rng.exponential(1, count)),
}


def close(ours, twin, tolerance=2e-5):
    np.testing.assert_allclose(ours, twin, rtol=0, atol=tolerance * np.abs(twin).max(initial=0))


def case(shape):
    rng = np.random.default_rng(shape)
    positions = np.sort(rng.choice(2 * shape[1], shape[1], replace=False))
    return rng, gaussian(rng, *shape).astype(np.complex64), positions


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("power_of_two", [False, True])
def test_modulator_and_demodulator(shape, power_of_two):
    rng, grid, bins = case(shape)
    size = 512 if power_of_two else 2 * shape[1] + 1
    correction, results = gaussian(rng, shape[1]), []
    prefixes, conditioning = rng.integers(0, 5, shape[0]), (0.1j, 0.02, gaussian(rng, size))
    windows = np.cumsum(prefixes + size) - size
    for module in (CPP, TWIN):
        samples, (back, bent) = (
            np.empty(windows[-1] + size, np.complex64),
            np.empty((2, *shape), np.complex64),
        )
        peak = module.Modulator(size, bins, 0.1).process(grid, prefixes, samples)
        demodulator = module.Demodulator(size, 3, bins)
        levels = demodulator.process(samples, windows, grid[::-1], correction, back, meter=True)
        demodulator.process(samples, windows, None, correction, bent, conditioning)
        results.append((samples, back, bent, peak, *levels))
    for ours, twin in zip(*results, strict=True):
        close(ours, twin)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("weights", ["none", "mask", "powers"])
@pytest.mark.parametrize("timing", TIMINGS)
def test_grid_and_tone_kernels(shape, weights, timing):
    rng, grid, positions = case(shape)
    mask, times = rng.random(shape) < 0.7, TIMINGS[timing](rng, shape[0])
    used = {"mask": mask, "powers": mask * rng.random(shape, np.float32)}.get(weights)
    plain, energies = grid.copy(), []
    for module in (CPP, TWIN):
        grid = plain.copy() if used is None else np.where(mask, plain, np.complex64("nan"))
        energies.append((module.apply_weights(grid, used), grid))
    for ours, twin in zip(*energies, strict=True):
        close(ours, twin)
    tones = np.column_stack([rng.uniform(-1, 1, (3, 2)), [0, 1e-4, -3e-3]])
    amplitudes, basis, centre = gaussian(rng, 3), gaussian(rng, 2, shape[0]), (3.3, 1.7)
    response = gaussian(rng, shape[1]) if weights == "powers" else None
    square = rng.standard_normal((shape[1], shape[1] + 9))
    results = []
    for module in (CPP, TWIN):
        rest, outer = np.empty_like(grid), grid.copy()
        sums = module.project(grid, basis)
        moments = module.tone_moments(grid, (positions, times, centre, response), tones)
        results.append(
            [
                module.energy(grid),
                module.subtract_tones(
                    grid, (positions, times, centre, response), tones, amplitudes, used, rest
                ),
                module.subtract_outer(outer, basis, sums, used),
                module.solve_damped(square @ square.T, grid.real, 0.01),
                *module.line_moments(grid[0], positions, 2.5, tones[:, 0]).T,
                *module.line_moments(grid[0], positions / 3, 2.5, tones[:, 0]).T,
                *moments.reshape(3, 9).T,
                *(sums, rest, outer),
            ]
        )
    for ours, twin in zip(*results, strict=True):
        close(ours, twin, 1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("timing", TIMINGS)
def test_spectra(shape, timing):
    rng, grid, positions = case(shape)
    grid += 2 * np.exp(2j * np.pi * (0.21 * np.arange(shape[0])[:, None] - 0.4 * positions))
    dopplers = {1: 1, 33: 96}.get(shape[0], 128)
    times = TIMINGS[timing](rng, shape[0])
    taps, results = gaussian(rng, 1 if dopplers == 1 else 9, 5), []
    for module in (CPP, TWIN):
        periodogram = module.Periodogram(positions, dopplers, 512, taps, times)
        means = periodogram.load(grid[None])
        rows, bins, power, floors = periodogram.scan(
            np.arange(dopplers), 3 * grid.size, 1.5, 5, 0.5
        )
        assert rows.size
        if times is not None:  # The uneven transform is exact to 1e-5, which can tip a weak cell.
            strong = np.sort(np.argsort(-power)[:20])
            rows, bins, power = rows[strong], bins[strong], power[strong]
        zoomed = periodogram.zoom(rows[:20], bins[:20])
        median = periodogram.median_along_doppler(0.4, np.arange(-9, 9))
        lags = module.LagSpectrum(positions, 1024).process(grid)
        results.append(
            [
                means,
                rows,
                bins,
                power,
                floors,
                *zoomed,
                median,
                lags,
                *periodogram.render(1024, True),
            ]
        )
    for ours, twin in zip(*results, strict=True):
        close(ours, twin, 1e-3)


@pytest.mark.parametrize("shape", SHAPES[2:])
@pytest.mark.parametrize("antennas", [2, 5, 16])
def test_an_arrays_spectra(shape, antennas):
    rng, _, positions = case(shape)
    beams = np.exp(1j * np.pi * np.outer(np.linspace(-1, 1, 19)[1:], np.arange(antennas)))
    tone = np.exp(2j * np.pi * (0.21 * np.arange(shape[0])[:, None] - 0.4 * positions))
    grids = (gaussian(rng, antennas, *shape) + 2 * beams[4, :, None, None] * tone).astype("F")
    taps, results = gaussian(rng, 9, 5), []
    for module in (CPP, TWIN):
        array = module.ArrayPeriodogram(positions, 128, 512, taps, None, beams / antennas**0.5, 1)
        means = array.load(grids)
        rows, bins, power, floors = array.scan(np.arange(128), 9 * tone.size, 1.5, 5, 0.5)
        top = power.argmax()
        zoomed, steered = array.zoom(rows[[top]], bins[[top]]), array.steer(rows[top], bins[top])
        results.append(
            [bins, means, rows, power, floors, *zoomed, steered, *array.render(512, True)]
        )
    # Two or three columns give a peak so flat that rounding may pick the next bin.
    assert np.abs(results[0].pop(0) - results[1].pop(0)).sum() <= (shape[1] <= 3)
    for ours, twin in zip(*results, strict=True):
        close(ours, twin, 1e-3)


def patch_case(module, shape, antennas):
    rng, grid, positions = case(shape)
    mask = np.isin(np.arange(2 * shape[1]), positions)
    basis = Basis(Layout(mask, si.Numerology(24e9, 120e3, mask.size, shape[0])), module)
    grids = np.array([grid * 1j**a for a in range(antennas)])
    carriers = np.array([[3.2, 1.5, 0, 0], [9.1, -4, 0.7, 0], [-12, 9.3, 0, 2.5]])
    precisions = np.zeros((3, *basis.shape), np.float32)
    precisions[0, :5, :7], precisions[1, :2, :2], precisions[2, :3, :4] = 0.01, 0.1, 0.02
    coefficients = gaussian(rng, 3, antennas, *basis.shape) * (precisions > 0)[:, None]
    return basis, grids, carriers, precisions, coefficients.astype(np.complex64)


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("antennas", [1, 3])
def test_patches(shape, antennas):
    results = []
    for module in (CPP, TWIN):
        basis, grids, carriers, precisions, coefficients = patch_case(module, shape, antennas)
        kernel, rest, places = basis.kernel, np.empty_like(grids), np.arange(-5, 11) / 2
        lines = basis.time.polynomials[:1], basis.band.polynomials[np.arange(antennas) % 2]
        lines = lines[0], lines[1] * np.exp(2j * basis.band.points) / (2 * antennas) ** 0.5
        notches = [(lines[0], False, None), (lines[0], True, lines[1])] * (shape[0] > 1)
        energy = kernel.subtract(grids, carriers, coefficients, None, rest)
        kernel.factor(carriers, precisions, notches, 1)
        in_blocks = kernel.solve(kernel.project(grids), 0)
        kernel.factor(carriers, precisions, notches, 1000)
        sums = kernel.project(grids)
        results.append(
            [
                *(energy, rest, sums, in_blocks, kernel.solve(sums, 0), *kernel.informations()),
                kernel.image(carriers, coefficients, places, places[:9], shape[0] > 1),
                kernel.kept(places, 1),
                kernel.shifted(coefficients, carriers / 20),
                *kernel.moments(coefficients),
            ]
        )
    for ours, twin in zip(*results, strict=True):
        close(ours, twin, 1e-3)


@pytest.mark.parametrize("timing", [*TIMINGS, "bursts", "nearly silent"])
@pytest.mark.parametrize(
    ("symbols", "doppler", "walk", "chirp"),
    [(720, 15, 0, 0), (720, 43, 0, 0), (301, 12, 6, 0), (1000, 4, 3, 40), (720, 11, 0, 2)],
)
def test_many_slow_patches_lose_nothing_on_a_skeleton_of_the_symbols(
    timing, symbols, doppler, walk, chirp
):
    """The twin uses all symbols. Nothing may be left above the 110 dB that the methods search."""
    rng, num = np.random.default_rng(symbols), si.Numerology(24e9, 120e3, 23, symbols)
    mask, times = np.ones((symbols, 23), bool), TIMINGS.get(timing, TIMINGS["even"])(rng, symbols)
    mask[np.arange(symbols) % 300 > 130] = timing != "bursts"
    sent = np.where((np.arange(symbols) > 0.55 * symbols) & (timing == "nearly silent"), 1e-4, 1)
    sent = sent[:, None] * mask
    layout = Layout(mask, num, sent, times_s=None if times is None else times * 1e-3)
    carriers = np.outer([1, -1, 0.6, -0.3, 0], [3, doppler, walk, chirp])
    coefficients = (gaussian(rng, 5, 1, 16, 16) * (np.arange(16) < 2)).astype(np.complex64)
    precisions, results = np.float32(coefficients[:, 0] != 0), []
    grid = (gaussian(rng, 1, symbols, 23) * sent**2).astype(np.complex64)
    for module in (CPP, TWIN):
        basis, model = Basis(layout, module), np.zeros_like(grid)
        kernel, trend, places = basis.kernel, basis.time.polynomials[:2], np.arange(-20, 20) / 4
        kernel.subtract(model, carriers, coefficients, None, model)
        real = trend, True, basis.band.polynomials[:1] / 2**0.5
        kernel.factor(carriers, precisions, [(trend, False, None), real], 1000)
        sums = kernel.project(grid)
        image = kernel.image(carriers, coefficients, places + doppler, places, 2)
        results.append([model * sent, sums, kernel.solve(sums, 0), image, kernel.kept(places, 2)])
    # An image counts the nearly silent symbols in full, and needs no such depth.
    of_image = 1e-3 if timing == "nearly silent" else 1e-5
    for ours, twin, most in zip(*results, (3e-6, 3e-6, 1e-3, of_image, 1e-5), strict=True):
        assert np.linalg.norm(ours - twin) < most * np.linalg.norm(twin)


@pytest.mark.parametrize("shape", [(1, 1, 30), (3, 21, 17)])
def test_images_and_aliases(shape):
    rng, results = np.random.default_rng(shape), []
    image, places = gaussian(rng, 2, *shape).astype(np.complex64), rng.normal(0, 90, (9, 4))
    for module in (CPP, TWIN):
        peaks = module.image_peaks(image, 1.1)
        moments = module.pixel_moments(
            image, peaks, np.arange(len(peaks)) % 2, 2, (0.25, 1.5, 0.1, 0.2)
        )
        gaps = module.Aliases((40, 30), 0.3, [(0, 0), (20, 7)]).gaps(places, places[:5])
        results.append(
            [module.apodised(image), peaks, module.image_peaks(image, 99), *moments, gaps]
        )
    for ours, twin in zip(*results, strict=True):
        close(ours, twin)


@pytest.mark.parametrize("antennas_m", [None, [0, 0.006, 0.013]])
@pytest.mark.parametrize("remove_static", [False, True])
def test_the_twins_find_the_same_points_and_bodies(antennas_m, remove_static):
    """This holds the peak search and the point fit against theirs."""
    rng, num = np.random.default_rng(3), si.Numerology(24e9, 480e3, 200, 64)
    mask, body = random_mask(rng, 70, 200), [(60 + d, 400, 5, 8) for d in np.arange(0, 6, 0.9)]
    targets = [(20, -300, 10, 20), (20.9, -310, 10, 15), (120, 700, -30, -8), (90, 0, 0, 9), *body]
    grid = array_grid(rng, num, mask, targets, antennas_m or [0]).squeeze()
    ours, twin = (
        si.estimate(
            grid,
            mask,
            num,
            "refined",
            backend=b,
            antennas_m=antennas_m,
            remove_static=remove_static,
        )
        for b in ("cpp", "numpy")
    )
    assert len(ours.targets) == 5 - remove_static and ours.targets[1].range_extent_m > 3
    for one, other in zip(ours.targets, twin.targets, strict=True):
        assert abs(one.range_m - other.range_m) < 0.2 * one.range_std_m
        assert abs(one.velocity_mps - other.velocity_mps) < 0.2 * one.velocity_std_mps
        assert (one.range_std_m, one.range_extent_m) == pytest.approx(
            (other.range_std_m, other.range_extent_m), rel=0.02
        )


@pytest.mark.parametrize(("count", "length"), [(1, 1), (45, 13), (5000, 33), (5000, 4988)])
def test_filters(count, length):
    samples, other = gaussian(np.random.default_rng(count), 2, count).astype(np.complex64)
    close(CPP.filter(samples, other[:length]), TWIN.filter(samples, other[:length]))
    rows = np.array([samples, other])
    for arguments in (rows[:, :length], count, True, rows), (rows, count + 3, False, None):
        close(CPP.transform_rows(*arguments), TWIN.transform_rows(*arguments))


@pytest.mark.parametrize(("count", "length"), [(1, 8), (224, 64), (225, 64), (9001, 512)])
def test_short_time_spectra(count, length):
    rng = np.random.default_rng(count)
    signals, responses = gaussian(rng, 2, count).astype(np.complex64), gaussian(rng, 2, 2, length)
    ours, twin = (module.ShortTimeSpectra(count, length) for module in (CPP, TWIN))
    for samples in signals:
        ours.add(samples), twin.add(samples)
    weights = np.array([np.ones(twin.segments), rng.normal(size=ours.segments)])
    close(ours.cross_spectra(weights), twin.cross_spectra(weights))
    close(ours.filtered(responses, weights[1]), twin.filtered(responses, weights[1]))
    # Parseval's theorem, and a filter that passes one signal.
    energy = np.vdot(signals[1], signals[1])
    assert ours.cross_spectra(weights)[1, 0].sum() == pytest.approx(energy, rel=1e-5)
    close(
        ours.filtered(np.array([[1, 0], [0, 0]])[..., None] + 0 * responses, weights[1]), signals[0]
    )


def test_echoes():
    samples = gaussian(np.random.default_rng(1), 9000).astype(np.complex64)
    paths = [
        (0, 0, 0, 1),
        (10.4, 3e-6, 1e-4, 0.5j),
        (127.99, 1e-5, -2e-3, 1),
        (700.5, -1e-5, 0, 0.3),
    ]
    ours, twin = np.empty((2, 8000), np.complex64)
    CPP.Echoes().render(samples, 900, paths, 123, ours)
    TWIN.Echoes().render(samples, 900, paths, 123, twin)
    close(ours, twin, 2e-4)
    envelopes = [None, np.exp(0.05j * np.arange(140)).astype(np.complex64), None, None]
    CPP.Echoes().render(samples, 900, paths, 123, ours, envelopes)
    TWIN.Echoes().render(samples, 900, paths, 123, twin, envelopes)
    close(ours, twin, 5e-4)
    assert (CPP.Echoes.hop, CPP.Echoes.reach) == (TWIN.Echoes.hop, TWIN.Echoes.reach)


def test_noise_is_white_circular_and_gaussian_into_the_tail():
    ours, twin = np.zeros((2, 2**21), np.complex64)
    CPP.add_noise(ours, 7, 2**40 - 77, 1)
    TWIN.add_noise(twin, 7, 2**40 - 77, 1)
    close(ours, twin, 2e-4)
    assert stats.kstest(np.abs(ours) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(ours) / (2 * np.pi) + 0.5, "uniform").pvalue > 1e-3
    spectrum = np.abs(np.fft.fft(ours)) ** 2 / ours.size
    for power in (spectrum, np.abs(ours) ** 2):
        assert np.mean(power > 8) == pytest.approx(np.exp(-8), rel=0.15)
    assert spectrum.max() < 21


def test_wrong_shapes_are_refused_and_never_written():
    grid = np.zeros((4, 4), np.complex64)
    wide, tall, axes = grid[:2].copy(), grid[:, :2].copy(), (range(4), None, (0, 0), None)
    for call in (
        lambda: CPP.subtract_tones(wide, axes, np.zeros((1, 3)), [1], None, tall),
        lambda: CPP.apply_weights(wide, np.ones((4, 2), bool)),
        lambda: CPP.residuals(wide, np.ones((4, 2)), wide[0], wide),
        lambda: CPP.sidebands(tall, (wide, None, wide[0], range(4)), 1),
        lambda: CPP.Demodulator(4, 0, range(4)).process(grid, [0, 4], None, wide[0], tall),
        lambda: CPP.Demodulator(4, 2**64 - 2, [0]),
        lambda: CPP.Modulator(4, [0], 1).process(tall[:2, :1], [5, -5], wide),
        lambda: CPP.add_noise(grid.astype(complex), 0, 0, 1),
        lambda: CPP.add_noise(grid[:, ::2], 0, 0, 1),
        lambda: CPP.Modulator(4, [0, 4], 1),
        lambda: CPP.Modulator(4, [0], 1).process(grid[:1, :1], [-1], grid[0, :3]),
        lambda: CPP.Demodulator(4, 0, [0]).process(grid[0], [1], None, [1], grid[0, :1]),
        lambda: CPP.subtract_outer(grid[:2], grid[:1], grid[:1, :2], None),
        lambda: CPP.apply_weights(grid, np.ones((4, 4))),
        lambda: CPP.tone_moments(grid, ([0, 1, 2, 3], [0.0], (0, 0), None), np.zeros((1, 3))),
        lambda: CPP.project(grid, grid[:, :3]),
        lambda: CPP.tone_moments(grid, ([0, 1, 2, -1], None, (0, 0), None), np.zeros((1, 3))),
        lambda: CPP.Periodogram([0, 1], 2, 4, np.ones(5), None).load(grid[None]),
        lambda: kernels.select("cuda"),
    ):
        with pytest.raises(ValueError):
            call()


@pytest.mark.parametrize("lags", [0, 1, 2, 3, 12, 70])
def test_the_sidebands_of_any_number_of_lags(lags):
    rng, grid, positions = case((11, 200))
    powers = rng.random(grid.shape, np.float32).round(1)
    spectra = gaussian(rng, *grid.shape), powers, gaussian(rng, 200), positions
    results = (module.sidebands(grid, spectra, lags) for module in (CPP, TWIN))
    for ours, twin in zip(*results, strict=True):
        close(ours, twin)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_receivers_kernels(shape, is_weighted):
    rng, grid, positions = case(shape)
    slopes, gains = rng.choice(rng.uniform(-0.1, 0.1, 3), shape[0]), gaussian(rng, shape[0])
    powers = rng.random(shape, np.float32).round(1) if is_weighted else None
    probes, results = gaussian(rng, 3, shape[1]), []
    for module in (CPP, TWIN):
        turned = grid.copy()
        module.turn_rows(turned, positions, slopes, gains)
        results.append((turned, *module.residuals(grid, powers, probes[0], probes[1:])))
        spectra, mended = (turned, powers, probes[0], positions), grid.copy()
        module.subtract_sidebands(mended, spectra, np.outer(gains, [1, 2j, 0, 3, -1]), 1 + slopes)
        results[-1] += (mended, *module.sidebands(grid, spectra, 3))
        bent, elements = grid.flatten(), grid.copy()
        module.distort(bent, 0.1j, 0.2, [1, 0.3j, -0.1, 0.01], 0.4)
        divisors = module.invert(elements, grid if powers is None else powers)
        results[-1] += (module.column_means(grid, powers), bent, elements, divisors)
    for ours, twin in zip(*results, strict=True):
        close(ours, twin)
