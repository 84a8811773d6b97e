// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/sparse_isac/estimators/patches/images.h>

#include <algorithm>
#include <cmath>

namespace gr::sparse_isac {
namespace {

std::vector<float> powers_under(Image image, size_t window)
{
    const size_t size = image.rows * image.columns;
    std::vector<float> powers(size);
    for (size_t a = 0; a < image.antennas; a++) {
        const cfloat* values = image.values + (window * image.antennas + a) * size;
        for (size_t i = 0; i < size; i++)
            powers[i] += values[i].real() * values[i].real() + values[i].imag() * values[i].imag();
    }
    return powers;
}

//! Adds a peak's main lobe to each pixel that it reaches.
void add_lobe(Image image, const ImagePeak& peak, PixelRules rules, float* lobes)
{
    const auto each = [&](double at, size_t size, auto visit) {
        const double reach = rules.reach / rules.step, last = std::min(at + reach, size - 1.0);
        for (double i = std::max(std::ceil(at - reach), 0.0); i <= last; i++)
            visit(static_cast<size_t>(i), std::pow((i - at) * rules.step, 2));
    };
    std::vector<double> across(image.columns);
    each(peak.column, image.columns, [&](size_t k, double square) {
        across[k] = std::exp(-square);
    });
    each(peak.row, image.rows, [&](size_t m, double first) {
        const double height = peak.amplitude * peak.amplitude * std::exp(-first);
        each(peak.column, image.columns, [&](size_t k, double second) {
            if (first + second < rules.reach * rules.reach)
                lobes[m * image.columns + k] += height * across[k];
        });
    });
}

} // namespace

void apodise(Image image, float* powers)
{
    const auto plain = powers_under(image, 0), tapered = powers_under(image, 1);
    for (size_t i = 0; i < plain.size(); i++)
        powers[i] = std::min(plain[i], tapered[i]);
}

std::vector<ImagePeak> image_peaks(Image image, const float* powers, double least)
{
    const std::vector<float> plain = powers_under(image, 0);
    const size_t width = image.columns;
    std::vector<std::pair<float, ImagePeak>> found;
    float needed = 0;
    for (const float power : plain)
        needed = std::max(needed, std::min<float>(power, least * least));
    for (size_t i = 0; i < plain.size(); i++) {
        if (!(plain[i] >= needed))
            continue;
        const size_t m = i / width, k = i % width;
        const float beside[] = { plain[i - (k > 0)],
                                 plain[i + (k + 1 < width)],
                                 plain[i - width * (m > 0)],
                                 plain[i + width * (m + 1 < image.rows)] };
        if (plain[i] < *std::max_element(beside, beside + 4))
            continue;
        const double top = std::sqrt(plain[i]);
        double shifts[2], amplitude = top;
        for (size_t axis = 0; axis < 2; axis++) {
            const double before = std::sqrt(beside[2 * axis]),
                         after = std::sqrt(beside[2 * axis + 1]);
            shifts[axis] = (after - before) / (2 * (2 * top - before - after) + 1e-30);
            amplitude += (after - before) * shifts[axis] / 4;
        }
        found.push_back({ plain[i], { k + shifts[0], m + shifts[1], amplitude, powers[i] } });
    }
    std::stable_sort(
        found.begin(), found.end(), [](auto& a, auto& b) { return a.first > b.first; });
    std::vector<ImagePeak> peaks;
    for (const auto& entry : found)
        peaks.push_back(entry.second);
    return peaks;
}

std::vector<PixelMoments> pixel_moments(Image image,
                                        const float* powers,
                                        const std::vector<ImagePeak>& peaks,
                                        const int* owners,
                                        size_t bodies,
                                        PixelRules rules,
                                        cdouble* spatial)
{
    const size_t size = image.rows * image.columns, antennas = image.antennas;
    std::vector<float> all(size), own(size);
    for (const ImagePeak& peak : peaks)
        add_lobe(image, peak, rules, all.data());
    std::vector<PixelMoments> moments(bodies);
    std::fill_n(spatial, bodies * antennas * antennas, cdouble{});
    for (size_t body = 0; body < bodies; body++, spatial += antennas * antennas) {
        std::fill(own.begin(), own.end(), 0.0f);
        for (size_t p = 0; p < peaks.size(); p++)
            if (static_cast<size_t>(owners[p]) == body)
                add_lobe(image, peaks[p], rules, own.data());
        PixelMoments& sums = moments[body];
        float highest = 0;
        for (size_t i = 0; i < size; i++) {
            own[i] = own[i] > 0 && powers[i] >= rules.least ? own[i] / all[i] * powers[i] : 0;
            highest = std::max(highest, own[i]);
        }
        for (size_t i = 0; i < size; i++) {
            if (!(own[i] > 0 && own[i] >= rules.share * highest))
                continue;
            const double column = i % image.columns, row = i / image.columns, power = own[i];
            sums.power += power, sums.column += power * column, sums.row += power * row;
            sums.column_variance += power * column * column, sums.row_variance += power * row * row;
            for (size_t a = 0; a < antennas * antennas; a++)
                spatial[a] += cdouble(image.values[a / antennas * size + i]) *
                              std::conj(cdouble(image.values[a % antennas * size + i]));
        }
        const double total = sums.power + 1e-300;
        sums.highest = highest, sums.column /= total, sums.row /= total;
        sums.column_variance = sums.column_variance / total - sums.column * sums.column;
        sums.row_variance = sums.row_variance / total - sums.row * sums.row;
    }
    return moments;
}

} // namespace gr::sparse_isac
