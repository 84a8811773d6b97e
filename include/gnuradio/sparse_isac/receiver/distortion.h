// SPDX-License-Identifier: GPL-3.0-or-later
// What a transmitter makes of its samples, and the divisors of the elements that result.
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

#include <array>

namespace gr::sparse_isac {

//! x becomes carrier + image conj(x) + x (sum over i of gains[i] (per_power |x|^2)^i).
void distort(cfloat* samples,
             size_t count,
             cfloat carrier,
             cfloat image,
             const std::array<cfloat, 4>& gains,
             float per_power);

//! Where `intended` is zero, so become the elements and the divisors. The other divisors are one
//! over the elements.
void invert(cfloat* elements, const cfloat* intended, size_t count, cfloat* divisors);

} // namespace gr::sparse_isac
