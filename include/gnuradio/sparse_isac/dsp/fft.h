// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>
#include <cstddef>

struct fftwf_plan_s;

namespace gr::sparse_isac {

using cfloat = std::complex<float>;
using cdouble = std::complex<double>;

//! An unscaled FFT. The input starts as zeros and survives execute(), so a sparse
//! caller rewrites only its own bins.
class Fft
{
public:
    enum class Direction { forward, inverse };

    Fft(size_t size, Direction direction);
    ~Fft();
    Fft(const Fft&) = delete;
    Fft& operator=(const Fft&) = delete;

    size_t size() const { return d_size; }
    cfloat* in() { return d_in; }
    const cfloat* out() const { return d_out; }
    void execute();

private:
    size_t d_size;
    cfloat* d_in;
    cfloat* d_out;
    fftwf_plan_s* d_plan;
};

} // namespace gr::sparse_isac
