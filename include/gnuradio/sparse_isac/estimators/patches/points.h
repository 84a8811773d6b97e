// SPDX-License-Identifier: GPL-3.0-or-later
// Point targets, fitted to the coefficients of a patch.
#pragma once

#include <gnuradio/sparse_isac/estimators/patches/patches.h>

namespace gr::sparse_isac {

//! A point is exp(sum of amount times term) at the nodes. The first term is a delay and the second
//! a Doppler, both in cells. From `first_shared` on, the points of a patch share their amounts.
struct PointTerms {
    size_t rows, columns;
    const double *time_vectors, *band_vectors; //!< as in PatchAxis
    const cdouble* terms;                      //!< [term][time node][band node]
    size_t count, first_shared;
};

//! Coefficients c + d in place of c would leave  d^H information d - 2 Re(d^H pull)  more energy.
//! The antennas come in `groups` of equal size, one for each transmitter.
struct PatchEvidence {
    const cfloat *coefficients, *pulls; //!< [antenna][i][j]
    const bool* is_free;                //!< [i][j]
    const cdouble* information;         //!< for each group, between the free coefficients
};

struct FittedPoints {
    double* amounts;     //!< [point][term]; where the fit starts, and ends
    double* covariances; //!< [point][term][term], for a noise of 1
    cdouble* amplitudes; //!< [point][antenna], whose squares are energies
    double* variances;   //!< [point]: of the amplitudes, for a noise of 1
    double* misfit;
};

//! Gauss-Newton steps, with the amplitudes projected out (Golub and Pereyra, 1973).
class PointFit
{
public:
    static constexpr size_t most_points = 2;

    PointFit(const PointTerms& terms,
             size_t antennas,
             size_t groups,
             const std::vector<PatchEvidence>& patches);
    ~PointFit();
    size_t patches() const;
    size_t antennas() const;
    size_t terms() const;
    //! How many independent values a patch has on all antennas.
    size_t rank(size_t patch) const;
    //! `is_free` is [point][term]. If the second point's delay is NaN, it starts on the highest
    //! peak that the first leaves. A further term is freed where it gains more than its penalty, in
    //! noise powers; the covariances show which were.
    void fit(size_t patch,
             size_t points,
             const bool* is_free,
             const double* penalties,
             double noise,
             FittedPoints out);

private:
    struct State;
    std::unique_ptr<State> d;
};

} // namespace gr::sparse_isac
