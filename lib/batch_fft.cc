// SPDX-License-Identifier: GPL-3.0-or-later
#include "butterflies.h"

namespace gr::sparse_isac {
namespace {

size_t reversed(size_t index, size_t size)
{
    size_t result = 0;
    for (size_t bit = 1; bit < size; bit *= 2, index /= 2)
        result = 2 * result + index % 2;
    return result;
}

VECTORISED void in_place(BatchFft& fft, bool inverse)
{
    Pack* x = fft.values();
    const auto get = [x](size_t i) INLINED_LAMBDA { return load(x[i]); };
    const auto put = [x](size_t i, const Values& v) INLINED_LAMBDA { store(x[i], v); };
    inverse ? transform<true>(fft, get, put) : transform<false>(fft, get, put);
}

} // namespace

BatchFft::BatchFft(size_t size, Fft::Direction direction)
    : d_inverse(direction == Fft::Direction::inverse)
{
    require_fft_size(size);
    d_values.resize(size);
    if (size < 8 || size & (size - 1))
        d_other = std::make_unique<Fft>(size, direction);
    for (size_t bin = 0; bin < size; bin++)
        d_places.push_back(static_cast<uint32_t>(d_other ? bin : reversed(bin, size)));
    for (size_t block = 0; block < size / 4 && !d_other; block++) {
        const cdouble w = turn((d_inverse ? 1.0 : -1.0) * reversed(block, size / 4) / size);
        d_twiddles.insert(d_twiddles.end(), { cfloat(w), cfloat(w * w), cfloat(w * w * w) });
    }
}

void BatchFft::execute()
{
    if (!d_other)
        return in_place(*this, d_inverse);
    for (size_t lane = 0; lane < lanes; lane++) {
        cfloat* in = d_other->in();
        for (const Pack& pack : d_values)
            *in++ = { pack.re[lane], pack.im[lane] };
        d_other->execute();
        const cfloat* out = d_other->out();
        for (Pack& pack : d_values)
            pack.re[lane] = out->real(), pack.im[lane] = out++->imag();
    }
}

} // namespace gr::sparse_isac
