// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/packs.h"
#include <gnuradio/sparse_isac/receiver/distortion.h>

#include <limits>

namespace gr::sparse_isac {

VECTORISED void distort(cfloat* samples,
                        size_t count,
                        cfloat carrier,
                        cfloat image,
                        const std::array<cfloat, 4>& gains,
                        float per_power)
{
    for (size_t n = 0; n < count; n += lanes) {
        const size_t some = std::min<size_t>(lanes, count - n);
        const Values x = gather(samples + n, some);
        const Lanes power = (x.re * x.re + x.im * x.im) * per_power;
        Values gain{};
        for (size_t i = gains.size(); i--;)
            gain = { gain.re * power + gains[i].real(), gain.im * power + gains[i].imag() };
        const Values y = x * gain + Values{ x.re, -x.im } * image;
        scatter({ y.re + carrier.real(), y.im + carrier.imag() }, some, samples + n);
    }
}

VECTORISED void invert(cfloat* elements, const cfloat* intended, size_t count, cfloat* divisors)
{
    for (size_t n = 0; n < count; n += lanes) {
        const size_t some = std::min<size_t>(lanes, count - n);
        const Values like = gather(intended + n, some), given = gather(elements + n, some);
        const auto is_sent = (like.re != 0) | (like.im != 0);
        const Values x{ WHERE(is_sent, given.re, Lanes{}), WHERE(is_sent, given.im, Lanes{}) };
        const Lanes scale = 1 / (x.re * x.re + x.im * x.im + std::numeric_limits<float>::min());
        scatter(x, some, elements + n);
        scatter({ x.re * scale, -x.im * scale }, some, divisors + n);
    }
}

} // namespace gr::sparse_isac
