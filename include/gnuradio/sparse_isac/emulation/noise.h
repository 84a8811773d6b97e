// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/fft.h>

#include <cstdint>

namespace gr::sparse_isac {

//! Adds circular Gaussian noise of power rms^2. Each value depends only on the seed and on
//! its index in the stream, `first` being that of values[0], so any cut gives the same noise.
void add_noise(cfloat* values, size_t count, uint64_t seed, uint64_t first, float rms);

} // namespace gr::sparse_isac
