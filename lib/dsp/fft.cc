// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/simd.h"
#include <fftw3.h>
#include <gnuradio/sparse_isac/dsp/fft.h>

#include <algorithm>
#include <mutex>
#include <new>

namespace gr::sparse_isac {
namespace {

fftwf_complex* as_fftw(cfloat* values) { return reinterpret_cast<fftwf_complex*>(values); }

} // namespace

Fft::Fft(size_t size, Direction direction) : d_size(size)
{
    require_fft_size(size);
    // gr::fft plans in the same process, under a mutex that we cannot share.
    static std::once_flag once;
    std::call_once(once, [] {
        // As gr::fft does first: a planner made without threads rejects the user's wisdom file.
        fftwf_init_threads();
        fftwf_make_planner_thread_safe();
    });

    const size_t stride = (size + 7) / 8 * 8;
    d_in = reinterpret_cast<cfloat*>(fftwf_alloc_complex(2 * stride));
    if (!d_in)
        throw std::bad_alloc();
    d_out = d_in + stride;
    std::fill_n(d_in, 2 * stride, cfloat{});
    // A measured plan differs from run to run, and with it the last bits of each result.
    d_plan = fftwf_plan_dft_1d(static_cast<int>(size),
                               as_fftw(d_in),
                               as_fftw(d_out),
                               direction == Direction::forward ? FFTW_FORWARD : FFTW_BACKWARD,
                               FFTW_ESTIMATE | FFTW_PRESERVE_INPUT);
}

Fft::~Fft()
{
    fftwf_destroy_plan(d_plan);
    fftwf_free(d_in);
}

void Fft::execute() { fftwf_execute(d_plan); }

} // namespace gr::sparse_isac
