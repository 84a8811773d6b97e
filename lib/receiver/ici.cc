// SPDX-License-Identifier: GPL-3.0-or-later
// The sidebands of symbols.h. Each symbol is spread out by its positions, so that a lag is a shift.
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/receiver/symbols.h>

#include <cstdint>

namespace gr::sparse_isac {
namespace {

using Wide = float __attribute__((vector_size(64), aligned(4), may_alias));
// In floats: so many vectors are worked on at once, and the lines end on a whole number of those.
constexpr size_t together = 4, stride = together * sizeof(Wide) / sizeof(float);

//! One symbol. Gaps that no lag bridges are shortened.
struct Symbol {
    //! Neighbouring columns, and where they lie in the lines.
    struct Run {
        size_t column, place, count;
    };

    Symbol(const Spectra& in, int lags) : in(in), lags(lags), ones(in.grid.columns, 1)
    {
        const size_t margin = (lags + together + 15) / 16 * 16;
        size_t place = 0;
        for (size_t k = 0; k < in.grid.columns; k++) {
            const int gap = k ? std::min(in.positions[k] - in.positions[k - 1], lags + 1) : 0;
            place += gap;
            if (gap == 1)
                runs.back().count++;
            else
                runs.push_back({ k, place, 1 });
        }
        length = (place + stride) / stride * stride;
        const size_t step = length + 2 * margin;
        memory.resize(6 * step + 16);
        float* line = memory.data() + (16 - reinterpret_cast<uintptr_t>(memory.data()) / 4 % 16);
        for (float** each : { &still_re, &still_im, &energy, &re, &im, &used })
            *each = line + margin, line += step;
    }

    //! The still echoes' spectrum and its power; and what moves, times what was sent.
    INLINED void read(size_t m)
    {
        const size_t first = m * in.grid.columns;
        for (const Run& run : runs) {
            const float *grid = floats(in.grid.values + first + run.column),
                        *sent = floats(in.elements + first + run.column),
                        *still = floats(in.still + run.column),
                        *powers = (in.powers ? in.powers + first : ones.data()) + run.column;
            float *s_re = still_re + run.place, *s_im = still_im + run.place,
                  *e = energy + run.place, *m_re = re + run.place, *m_im = im + run.place,
                  *u = used + run.place;
#pragma omp simd
            for (size_t k = 0; k < run.count; k++) {
                const float a = sent[2 * k], b = sent[2 * k + 1], c = still[2 * k],
                            d = still[2 * k + 1];
                const float x = grid[2 * k] - c, y = grid[2 * k + 1] - d, w = powers[k] > 0 ? 1 : 0;
                const float p = a * c - b * d, q = a * d + b * c;
                s_re[k] = p, s_im[k] = q, e[k] = p * p + q * q;
                m_re[k] = w * (a * x - b * y), m_im[k] = w * (a * y + b * x), u[k] = w;
            }
        }
    }

    //! Takes the lines `re` and `im` from what moves.
    INLINED void write(size_t m, float gain)
    {
        const size_t first = m * in.grid.columns;
        for (const Run& run : runs) {
            float* grid = floats(in.grid.values + first + run.column);
            const float *sent = floats(in.elements + first + run.column),
                        *still = floats(in.still + run.column), *m_re = re + run.place,
                        *m_im = im + run.place, *u = used + run.place;
#pragma omp simd
            for (size_t k = 0; k < run.count; k++) {
                const float a = sent[2 * k], b = sent[2 * k + 1], c = still[2 * k],
                            d = still[2 * k + 1];
                const float x = grid[2 * k], y = grid[2 * k + 1], by = 1 / (a * a + b * b);
                const float p = c + gain * (x - c - (m_re[k] * a + m_im[k] * b) * by),
                            q = d + gain * (y - d - (m_im[k] * a - m_re[k] * b) * by);
                grid[2 * k] = u[k] > 0 ? p : x, grid[2 * k + 1] = u[k] > 0 ? q : y;
            }
        }
    }

    const Spectra& in;
    const int lags;
    const std::vector<float> ones;
    std::vector<Run> runs;
    std::vector<float> memory;
    size_t length;
    float *still_re, *still_im, *energy, *re, *im, *used;
};

template <typename Vector>
INLINED float total(const Vector& vector)
{
    const float* values = reinterpret_cast<const float*>(&vector);
    Lanes sum = loose(values);
    if constexpr (sizeof(Vector) > sizeof(Lanes))
        sum += loose(values + lanes);
    sum += SHUFFLED(sum, sum, 4, 5, 6, 7, 0, 1, 2, 3);
    sum += SHUFFLED(sum, sum, 2, 3, 0, 1, 6, 7, 4, 5);
    return sum[0] + sum[1];
}

#define AT(line) (*reinterpret_cast<Vector*>(line))

template <typename Vector>
INLINED void measure(Symbol& s, cdouble* overlaps, double* energies)
{
    constexpr size_t width = sizeof(Vector) / sizeof(float);
    for (size_t m = 0; m < s.in.grid.rows; m++) {
        s.read(m);
        for (int first = -s.lags; first <= s.lags; first += together) {
            Vector real[together] = {}, imag[together] = {}, energy[together] = {};
            for (size_t k = 0; k < s.length; k += width) {
                const Vector re = AT(s.re + k), im = AT(s.im + k), used = AT(s.used + k);
#pragma GCC unroll 4
                for (size_t i = 0; i < together; i++) {
                    const Vector c = AT(s.still_re + k - first - i),
                                 d = AT(s.still_im + k - first - i);
                    real[i] += re * c + im * d, imag[i] += im * c - re * d;
                    energy[i] += used * AT(s.energy + k - first - i);
                }
            }
#pragma GCC unroll 4
            for (int i = 0; i < static_cast<int>(together); i++)
                if (first + i <= s.lags)
                    *overlaps++ = { total(real[i]), total(imag[i]) },
                    *energies++ = total(energy[i]);
        }
    }
}

template <typename Vector>
INLINED void subtract(Symbol& s, const cfloat* amounts, const float* gains)
{
    constexpr size_t width = sizeof(Vector) / sizeof(float);
    for (size_t m = 0; m < s.in.grid.rows; m++, amounts += 2 * s.lags + 1) {
        s.read(m);
        for (size_t k = 0; k < s.length; k += together * width) {
            Vector re[together] = {}, im[together] = {};
            for (int lag = -s.lags; lag <= s.lags; lag++) {
                const float a = amounts[s.lags + lag].real(), b = amounts[s.lags + lag].imag();
#pragma GCC unroll 4
                for (size_t i = 0; i < together; i++) {
                    const Vector c = AT(s.still_re + k + i * width - lag),
                                 d = AT(s.still_im + k + i * width - lag);
                    re[i] += c * a - d * b, im[i] += c * b + d * a;
                }
            }
#pragma GCC unroll 4
            for (size_t i = 0; i < together; i++)
                AT(s.re + k + i * width) = re[i], AT(s.im + k + i * width) = im[i];
        }
        s.write(m, gains[m]);
    }
}

#undef AT

WIDELY_VECTORISED void measure_wide(Symbol& symbol, cdouble* overlaps, double* energies)
{
    measure<Wide>(symbol, overlaps, energies);
}

VECTORISED void measure_narrow(Symbol& symbol, cdouble* overlaps, double* energies)
{
    measure<LooseLanes>(symbol, overlaps, energies);
}

WIDELY_VECTORISED void subtract_wide(Symbol& symbol, const cfloat* amounts, const float* gains)
{
    subtract<Wide>(symbol, amounts, gains);
}

VECTORISED void subtract_narrow(Symbol& symbol, const cfloat* amounts, const float* gains)
{
    subtract<LooseLanes>(symbol, amounts, gains);
}

} // namespace

void sidebands(Spectra in, int lags, cdouble* overlaps, double* energies)
{
    Symbol symbol(in, lags);
    (has_wide_vectors() ? measure_wide : measure_narrow)(symbol, overlaps, energies);
}

void subtract_sidebands(Spectra in, int lags, const cfloat* amounts, const float* gains)
{
    Symbol symbol(in, lags);
    (has_wide_vectors() ? subtract_wide : subtract_narrow)(symbol, amounts, gains);
}

} // namespace gr::sparse_isac
