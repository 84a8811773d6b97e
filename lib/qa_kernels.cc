// SPDX-License-Identifier: GPL-3.0-or-later
// Each kernel against its defining sum, at awkward sizes. CI runs this under sanitizers.
#include "dsp/hermitian.h"
#include "dsp/products.h"
#include <gnuradio/sparse_isac/dsp/solve.h>
#include <gnuradio/sparse_isac/emulation/cloud.h>
#include <gnuradio/sparse_isac/emulation/echoes.h>
#include <gnuradio/sparse_isac/emulation/noise.h>
#include <gnuradio/sparse_isac/estimators/autocorrelation/lag_spectrum.h>
#include <gnuradio/sparse_isac/estimators/map/periodogram.h>
#include <gnuradio/sparse_isac/estimators/map/tones.h>
#include <gnuradio/sparse_isac/ofdm/ofdm.h>
#include <gnuradio/sparse_isac/receiver/symbols.h>

#include <algorithm>
#include <cstdio>
#include <memory>
#include <numeric>

using namespace gr::sparse_isac;
using Values = std::vector<cfloat>;

namespace {

int passed = 0, failed = 0;

void expect_near(const char* what, cdouble got, cdouble wanted, double tolerance)
{
    if (std::abs(got - wanted) <= tolerance) {
        passed++;
        return;
    }
    failed++;
    std::printf("%s: got %g%+gj, wanted %g%+gj\n",
                what,
                got.real(),
                got.imag(),
                wanted.real(),
                wanted.imag());
}

Values noise(size_t count)
{
    Values values(count);
    add_noise(values.data(), count, 1, 0, 1);
    return values;
}

void check_noise()
{
    const Values whole = noise(70001);
    expect_near("noise power", energy({ whole.data(), 1, whole.size() }) / whole.size(), 1, 0.02);
    Values part(1001);
    add_noise(part.data(), part.size(), 1, 65001, 1);
    expect_near("noise after a cut", part.back(), whole[66001], 0);
}

void check_products(size_t rows, size_t inner, size_t columns)
{
    const Values left = noise(rows * inner), right = noise(inner * columns);
    for (const auto product : { multiply, multiply_wide }) {
        Values out(rows * columns, 1);
        product({ left.data(), 1, rows, true },
                { right.data(), columns },
                { rows, inner, columns },
                { out.data(), columns },
                true);
        double worst = 0;
        for (size_t at = 0; at < out.size(); at++) {
            cdouble sum = 1;
            for (size_t k = 0; k < inner; k++)
                sum += std::conj(left[k * rows + at / columns]) * right[k * columns + at % columns];
            worst = std::max(worst, std::abs(sum - cdouble(out[at])));
        }
        expect_near("product", worst, 0, 1e-3);
    }
}

void check_real_products(size_t rows, size_t inner, size_t columns)
{
    const Values left = noise(rows * inner), right = noise(inner * columns);
    for (const auto product : { multiply_real, multiply_real_wide }) {
        Values out(rows * columns, 1);
        product({ floats(left.data()), 2, 2 * rows },
                right.data(),
                { rows, inner, columns },
                out.data());
        double worst = 0;
        for (size_t at = 0; at < out.size(); at++) {
            cdouble sum = 0;
            for (size_t k = 0; k < inner; k++)
                sum += left[k * rows + at / columns].real() * right[k * columns + at % columns];
            worst = std::max(worst, std::abs(sum - cdouble(out[at])));
        }
        expect_near("real product", worst, 0, 1e-3);
    }
}

void check_cholesky(size_t size)
{
    const Values root = noise(2 * size * size);
    Matrix matrix(size, size), units(size, size);
    for (size_t at = 0; at < size * size; at++) {
        const size_t i = at / size, j = at % size;
        for (size_t k = 0; k < 2 * size; k++)
            matrix[i].set(j,
                          matrix[i][j] +
                              std::conj(cdouble(root[k * size + i])) * cdouble(root[k * size + j]));
        units[i].re[i] = 1;
    }
    Cholesky factor;
    factor.matrix = matrix, factor.factor(), factor.solve(units);
    const size_t first = size / 3, last = size - 1;
    for (const size_t i : { first, last }) {
        cdouble sum = 0;
        for (size_t k = 0; k < size; k++)
            sum += matrix[i][k] * units[last][k];
        expect_near("solution", sum, i == last, 1e-9);
    }
    expect_near(
        "inverse", factor.inverse(first, size - first)[0][last - first], units[last][first], 1e-9);
}

void check_cloud(size_t count)
{
    const Values in = noise(count + 700);
    const double delays[] = { 3.3, 3.3, 3.3, 3.3, 200, 200, 200, 200 };
    const cdouble amplitudes[] = { 1, 0.5 };
    Values ours(count), wanted(count);
    Cloud().add(in.data(),
                in.size(),
                300,
                { { delays, 2, 4 }, amplitudes, 1e5, 0.25 },
                0,
                count,
                ours.data());
    Echoes().render(in.data(),
                    in.size(),
                    300,
                    { { 3.3, 0, 0, turn(-3.3 / 4) }, { 200, 0, 0, 0.5 } },
                    0,
                    count,
                    wanted.data());
    expect_near("cloud", ours.back(), wanted.back(), 1e-4);
}

void check_batch_fft(size_t size, Fft::Direction direction)
{
    const Values in = noise(size);
    BatchFft ours(size, direction);
    Fft fftw(size, direction);
    for (size_t n = 0; n < size; n++) {
        ours.values()[n].re[5] = in[n].real(), ours.values()[n].im[5] = in[n].imag();
        fftw.in()[n] = in[n];
    }
    ours.execute();
    fftw.execute();
    float worst = 0;
    for (size_t bin = 0; bin < size; bin++) {
        const Pack& pack = ours.values()[ours.place(bin)];
        worst = std::max(worst, std::abs(cfloat(pack.re[5], pack.im[5]) - fftw.out()[bin]));
    }
    expect_near("batch FFT against FFTW", worst, 0, 2e-6 * std::sqrt(size));
}

void check_uneven_fft(size_t count, size_t size)
{
    const Values in = noise(count);
    std::vector<double> times(count);
    for (size_t m = 1; m < count; m++)
        times[m] = times[m - 1] + std::norm(in[m]);
    BatchFft fft(size, Fft::Direction::forward);
    for (size_t m = 0; m < count; m++)
        fft.values()[m].re[2] = in[m].real(), fft.values()[m].im[2] = in[m].imag();
    UnevenFft(times, size).execute(fft);
    for (int bin : { -static_cast<int>(size) / 2, -1, 0, 3 }) {
        cdouble wanted = 0;
        for (size_t m = 0; m < count; m++)
            wanted += cdouble(in[m]) * turn(-bin * times[m] / size);
        const Pack& pack = fft.values()[fft.place((bin + size) % size)];
        expect_near("uneven FFT", { pack.re[2], pack.im[2] }, wanted, 1e-4 * count);
    }
}

void check_symbols(size_t rows, const std::vector<int>& positions)
{
    const size_t columns = positions.size();
    Values values = noise(rows * columns);
    const Values before = values, still = noise(columns);
    const Grid grid{ values.data(), rows, columns };
    const std::vector<double> slopes(rows, 0.1);
    const std::vector<cdouble> gains(rows, { 0, 2 });
    turn_rows(grid, positions, slopes.data(), gains.data());
    const cdouble turned = cdouble(before.back()) * gains[0] * turn(0.1 * positions.back());
    expect_near("turn_rows", values.back(), turned, 1e-4);

    std::vector<float> powers(values.size(), 0.5);
    powers[0] = 0;
    std::vector<double> per_row(rows), per_column(columns);
    std::vector<cdouble> along(rows);
    departures({ values.data(), rows, columns },
               powers.data(),
               still.data(),
               { still.data(), 1, columns },
               { per_row.data(), per_column.data(), along.data() });
    cdouble overlap = 0;
    double total = 0;
    for (size_t k = 0; k < columns; k++)
        overlap += powers[k] * (values[k] - still[k]) * std::conj(still[k]);
    for (size_t i = 0; i < values.size(); i++)
        total += powers[i] * std::norm(values[i]);
    expect_near("departures", along[0], overlap, 1e-3);

    const Values ones(values.size(), 1), flat(columns, 1), amounts(3 * rows, 0.25f);
    const std::vector<float> unchanged(rows, 1);
    Values channel = ones;
    const Spectra spectra{
        { channel.data(), rows, columns }, ones.data(), nullptr, flat.data(), positions
    };
    std::vector<cdouble> overlaps(3 * rows);
    std::vector<double> energies(3 * rows);
    subtract_sidebands(spectra, 1, amounts.data(), unchanged.data());
    expect_near("subtract_sidebands", channel[0], 0.5, 1e-6);
    sidebands(spectra, 1, overlaps.data(), energies.data());
    expect_near("sidebands", overlaps[1], -0.25 * (energies[0] + energies[1] + energies[2]), 1e-5);
    expect_near("apply_weights", apply_weights(grid, powers.data()), total, 1e-4 * total);
}

void check_ofdm(size_t rows, const std::vector<int>& bins)
{
    const size_t size = bins.back() + 2, cp = 1;
    const Values sent = noise(rows * bins.size()), ones(sent.size(), 1);
    Values samples(rows * (size + cp)), back(sent.size());
    Modulator(size, cp, bins, 1.0f / size).process(sent.data(), rows, samples.data());
    cdouble second = 0;
    for (size_t k = 0; k < bins.size(); k++)
        second += cdouble(sent[k]) * turn(static_cast<double>(bins[k]) / size);
    expect_near("modulator", samples[cp + 1], second / static_cast<double>(size), 1e-5);
    Demodulator(size, cp, bins)
        .process(samples.data(), rows, ones.data(), ones.data(), back.data());
    expect_near("demodulator", back.back(), sent.back(), 1e-4);
}

void check_tone(size_t rows, const std::vector<int>& positions)
{
    const size_t columns = positions.size(), size = rows * columns;
    const Axes axes{ positions, 1.5, 0.5 };
    const Tone tone{ 0.3, 0.25, 1e-5 };
    Values values(size), sums(columns), ones(rows, 1);
    cdouble first_column = 0;
    double xy = 0;
    for (size_t m = 0; m < rows; m++) {
        for (size_t k = 0; k < columns; k++) {
            const double x = positions[k] - axes.centre_x, y = m - axes.centre_y;
            values[m * columns + k] =
                cfloat(turn(tone.doppler * y - (tone.delay + tone.drift * y) * x));
            xy += x * y;
        }
        first_column += values[m * columns];
    }
    const ConstGrid grid{ values.data(), rows, columns };
    expect_near("moments", tone_moments(grid, axes, tone)[4], xy, 1e-4 * std::abs(xy) + 1e-3);
    project(grid, { ones.data(), 1, rows }, { sums.data(), 1, columns });
    expect_near("project", sums[0], first_column, 1e-4);

    const size_t range_bins = 256, doppler_bins = rows == 1 ? 4 : 256;
    const int row = static_cast<int>(doppler_bins * tone.doppler);
    Periodogram map(positions, doppler_bins, range_bins, { 0, 0, 1, 0, 0 });
    std::vector<float> means(doppler_bins), profile(range_bins), cells(range_bins * doppler_bins);
    map.load(grid, means.data());
    float floor;
    const auto found = map.scan({ row }, { 0.7f * size * size, 0, 0, 1 }, &floor);
    expect_near("peaks found", found.size(), 1, 0);
    if (!found.empty())
        expect_near(
            "zoom", map.zoom(found[0].row, found[0].bin).delay, tone.delay, 0.3 / range_bins);
    const double top = static_cast<double>(size) * size;
    expect_near("median", map.median_along_doppler(tone.delay, { row }), top, 0.01 * top);
    map.render(range_bins, profile.data(), cells.data());
    expect_near("render", *std::max_element(profile.begin(), profile.end()), top, 0.1 * top);

    std::vector<double> spectrum(range_bins);
    LagSpectrum(positions, range_bins).process(grid, spectrum.data());
    expect_near("lag 0",
                std::accumulate(spectrum.begin(), spectrum.end(), 0.0) / range_bins,
                size,
                1e-4 * size);

    const auto used = std::make_unique<bool[]>(size);
    used[0] = true;
    const cdouble amplitude = 3;
    const Grid out{ values.data(), rows, columns };
    expect_near(
        "subtract", subtract_tones(grid, axes, { tone }, &amplitude, used.get(), out), 4, 1e-4);
    const Values first_row(values.begin(), values.begin() + columns);
    expect_near(
        "outer",
        subtract_outer(out, { ones.data(), 1, rows }, { first_row.data(), 1, columns }, used.get()),
        0,
        0);
    const std::vector<cdouble> flat(columns, 1);
    expect_near("line", line_moments(flat.data(), positions, 0, 1)[0], columns, 1e-9);
}

void check_envelope()
{
    const float along[] = { 1, 2 }, plane[] = { 3, 4, 5, 6, 7, 8 };
    const Envelope envelope{ { along, 1, 2 }, { plane, 2, 3 } };
    expect_near("envelope", envelope.at(-0.3, 0.45), 2 * 8, 0);
    expect_near("envelope at the wrap", envelope.at(-1e-18, 0.99), 3, 0);
}

void check_solve()
{
    const double matrix[] = { 4, 0, 2, 0, 0, 0, 2, 0, 3 };
    double x[] = { 8, 1, 8 };
    solve_damped(matrix, 3, 0, x, 1);
    expect_near("solve", { x[0], x[2] }, { 1, 2 }, 1e-12);
    expect_near("an undetermined unknown", x[1], 0, 0);
}

void check_echoes()
{
    constexpr double frequency = 0.47, doppler = 1e-3;
    Values in(9001), out(in.size());
    for (size_t n = 0; n < in.size(); n++)
        in[n] = cfloat(turn(frequency * n));
    Echoes echoes;
    for (double delay : { 0.0, 3.3, 255.999, 700.5 }) {
        echoes.render(
            in.data(), in.size(), 0, { { delay, 0, doppler, 2 } }, 0, out.size(), out.data());
        for (int n : { 1000, Echoes::hop - 1, Echoes::hop, 8000 })
            expect_near("echo", out[n], 2.0 * turn(frequency * (n - delay) + doppler * n), 1e-3);
    }
}

} // namespace

int main()
{
    check_noise();
    for (size_t size : { 1, 5, 16, 43, 131 }) {
        check_products(size % 14, size, 140 - size),
            check_real_products(size % 14, size, 140 - size);
        check_cholesky(size);
        check_cloud(size * size);
    }
    for (size_t size :
         { 1, 2, 3, 4, 8, 16, 24, 32, 75, 128, 256, 512, 768, 1024, 2048, 4096, 32768 })
        for (auto direction : { Fft::Direction::forward, Fft::Direction::inverse })
            check_batch_fft(size, direction);
    for (size_t count : { 1, 7, 61 })
        check_uneven_fft(count, 96);
    check_envelope();
    check_solve();
    check_echoes();
    for (size_t rows : { 1, 3, 37 })
        for (const auto& positions :
             { std::vector<int>{ 0, 1, 2 },
               std::vector<int>{ 0, 1, 4, 5, 9, 11, 17, 20, 33, 34, 40 } }) {
            check_ofdm(rows, positions);
            check_tone(rows, positions);
            check_symbols(rows, positions);
        }
    std::printf("%d passed, %d failed\n", passed, failed);
    return failed != 0;
}
