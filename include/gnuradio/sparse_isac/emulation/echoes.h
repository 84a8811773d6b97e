// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/dsp/batch_fft.h>
#include <gnuradio/sparse_isac/dsp/grid.h>

#include <array>
#include <cstdint>
#include <vector>

namespace gr::sparse_isac {

/*!
 * Delayed, Doppler-shifted copies of any sample stream, by overlap-save.
 *
 * The delay is a windowed sinc of `taps` taps, which looks `reach` samples ahead. It is
 * updated every `hop` samples; the Doppler phase turns with every sample. Eight hops are made at
 * once, and paths that stand still share their transforms.
 */
class Echoes
{
public:
    //! The paper fills 1000 of 1024 bins. Kaiser's rule for that transition band, 0.023 of
    //! the rate, gives 214 taps at 80 dB.
    static constexpr int taps = 256;
    static constexpr int reach = taps / 2;
    static constexpr int fft_size = 2048;
    //! Paths whose delays fall in the same bucket share a forward FFT.
    static constexpr int bucket = 128;
    static constexpr int hop = fft_size - taps - bucket;
    //! Filters per sample of delay. Interpolating between two errs by (pi/128)^2/8, -82 dB.
    static constexpr int phases = 128;
    static constexpr double kaiser_beta = 9;

    //! An envelope has a value for every so many samples, and is linear between them.
    static constexpr int envelope_step = 64;

    //! out[n] = amplitude envelope(n) exp(j 2 pi frequency n) in[n - delay - delay_rate n].
    struct Path {
        double delay, delay_rate, frequency;
        cdouble amplitude;
        GridOf<const cfloat> envelope = {}; //!< one row, from n = 0; without columns it is 1
    };

    Echoes();
    //! Writes out[first] to out[first + count - 1] into `out`, hop by hop. in[first] is
    //! `input[origin]`; whatever lies outside the `available` samples counts as silence.
    void render(const cfloat* input,
                size_t available,
                int64_t origin,
                const std::vector<Path>& paths,
                int64_t first,
                size_t count,
                cfloat* out);

private:
    //! A path's filters for three steps of delay in a row, and its Doppler over one hop.
    struct Tables {
        int64_t step = -1;
        double frequency = 0;
        std::vector<cfloat> filters, turns;
    };
    using Steps = std::array<int64_t, lanes>;

    void design(const Steps& steps, int later, std::vector<Pack>& responses);
    void prepare(Tables& tables, int64_t step, double frequency);

    BatchFft d_forward, d_inverse;
    std::vector<Tables> d_tables;
    std::vector<Pack> d_below, d_above, d_spectrum, d_still, d_gains, d_sum;
    std::vector<cfloat> d_edges;
};

} // namespace gr::sparse_isac
