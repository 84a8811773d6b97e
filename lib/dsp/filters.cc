// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/packs.h"
#include "dsp/products.h"
#include <gnuradio/sparse_isac/dsp/filters.h>

#include <map>

namespace gr::sparse_isac {
namespace {

// A longer filter is quicker by overlap-save.
constexpr size_t most_direct_taps = 32;
constexpr size_t most_plans = 16;

//! Each thread keeps its latest. A reference lasts until the next forget_plans().
thread_local std::map<std::pair<size_t, Fft::Direction>, Fft> plans;

void forget_plans()
{
    if (plans.size() > most_plans)
        plans.clear();
}

Fft& plan(size_t size, Fft::Direction direction)
{
    return plans.try_emplace({ size, direction }, size, direction).first->second;
}

const cfloat* transformed(Fft& fft, const cfloat* values, size_t count)
{
    std::fill(std::copy_n(values, count, fft.in()), fft.in() + fft.size(), cfloat{});
    fft.execute();
    return fft.out();
}

VECTORISED void multiply_each(const cfloat* a, const cfloat* b, size_t count, cfloat* out)
{
    for (size_t n = 0; n < count; n += lanes) {
        const size_t some = std::min(lanes, count - n);
        scatter(gather(a + n, some) * gather(b + n, some), some, out + n);
    }
}

} // namespace

void filter(const cfloat* samples, size_t count, const cfloat* taps, size_t length, cfloat* out)
{
    if (!length || length > count)
        throw std::invalid_argument("a filter must have from one tap to as many as the samples");
    const size_t made = count - length + 1;
    if (length <= most_direct_taps)
        return multiply({ taps, 0, 1 }, { samples, 1 }, { 1, length, made }, { out, 0 });
    size_t size = 1024;
    while (size < 4 * length)
        size *= 2;
    forget_plans();
    Fft &forward = plan(size, Fft::Direction::forward),
        &inverse = plan(size, Fft::Direction::inverse);
    std::vector<cfloat> response(size);
    const cfloat* spectrum = transformed(inverse, taps, length);
    for (size_t k = 0; k < size; k++)
        response[k] = spectrum[k] / static_cast<float>(size);
    for (size_t first = 0, hop = size - length + 1; first < made; first += hop) {
        spectrum = transformed(forward, samples + first, std::min(size, count - first));
        multiply_each(spectrum, response.data(), size, inverse.in());
        inverse.execute();
        std::copy_n(inverse.out(), std::min(hop, made - first), out + first);
    }
}

void transform_rows(ConstGrid rows, Fft::Direction direction, const cfloat* factors, Grid out)
{
    if (rows.columns > out.columns || rows.rows != out.rows)
        throw std::invalid_argument("the rows do not fit the transform");
    forget_plans();
    Fft& fft = plan(out.columns, direction);
    for (size_t m = 0; m < rows.rows; m++) {
        const cfloat* spectrum = transformed(fft, rows.row(m), rows.columns);
        if (factors)
            multiply_each(spectrum, factors + m * out.columns, out.columns, out.row(m));
        else
            std::copy_n(spectrum, out.columns, out.row(m));
    }
}

} // namespace gr::sparse_isac
