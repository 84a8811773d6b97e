// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/sparse_isac/emulation/echoes.h>

namespace gr::sparse_isac {

/*!
 * The echoes of many scatterers on courses of their own, as one filter that varies in time.
 *
 * The filter is made at a few Chebyshev nodes in each hop, and the outputs of those are
 * interpolated. So the transforms do not grow with the scatterers, as those of Echoes do. The
 * delays' taps, the hops and the accuracy are those of Echoes.
 */
class Cloud
{
public:
    //! Scatterer s adds  amplitudes[s] exp(-j 2 pi carrier delay(n)) in[n - delay(n)]  to out[n].
    struct Scatterers {
        //! A row for each, in samples, with four columns at least. Column k holds at
        //! n = (k - 1) step, and a cubic joins them.
        GridOf<const double> delays;
        const cdouble* amplitudes;
        double step;
        double carrier; //!< in cycles per sample
    };

    Cloud();
    //! As Echoes::render, but it adds to `out`.
    void add(const cfloat* input,
             size_t available,
             int64_t origin,
             const Scatterers& scatterers,
             int64_t first,
             size_t count,
             cfloat* out);

private:
    void plan(const Scatterers& scatterers);
    void design(const Scatterers& scatterers, const double* starts, int64_t bucket);

    BatchFft d_forward, d_inverse;
    //! The nodes' places in a hop, and each one's Lagrange polynomial in d_inverse's order.
    std::vector<double> d_nodes;
    std::vector<float> d_shares;
    //! Of each scatterer in each lane, and of each node's filter in each lane.
    std::vector<double> d_steps;
    std::vector<cfloat> d_filters, d_spare, d_made;
    std::vector<Pack> d_spectrum, d_sum;
};

} // namespace gr::sparse_isac
