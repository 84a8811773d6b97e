// SPDX-License-Identifier: GPL-3.0-or-later
// Patches: small linear spaces that hold whatever scatters near one delay and Doppler.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>

#include <array>
#include <memory>
#include <vector>

namespace gr::sparse_isac {

//! Polynomials that are orthonormal under `shares` at `points`, and their Gauss rule.
struct PatchAxis {
    static constexpr size_t most_orders = 16;
    std::vector<double> points, shares;
    std::vector<double> polynomials; //!< [order][point]
    std::vector<double> nodes;
    std::vector<double> vectors;   //!< [order][node]: its value there, times the root of the weight
    std::vector<double> stretches; //!< the share of the axis that each point stands for in an image
    size_t orders() const { return nodes.size(); }
};

//! exp(j 2 pi (doppler y + chirp y^2 / 2 - (delay + walk y) x))
struct Carrier {
    double delay, doppler, walk, chirp;
};

//! What a projection takes out: the product of a part in time and a part across the band.
struct Notch {
    ConstGrid in_time; //!< real orthonormal polynomials over the symbols
    //! It takes all but those, and only real multiples of `in_band`. That then has each antenna's
    //! lines in turn, each over the root of twice the number of antennas.
    bool is_real;
    ConstGrid in_band; //!< lines over the columns; without rows, it takes all
};

//! Where a patch's scatterers lie, from its carrier: their mean, and their mean squares.
struct PatchMoments {
    double energy;
    Carrier offset;
    double delay_square, doppler_square;
};

/*!
 * A patch is its carrier times the sum of c[i][j] P_i(y) Q_j(x) / sqrt(elements).
 *
 * Coefficients are [patch][antenna][i][j], and grids are [antenna][symbol][column].
 */
class PatchBasis
{
public:
    PatchBasis(PatchAxis time, PatchAxis band, size_t elements);
    ~PatchBasis();
    const PatchAxis& time() const;
    const PatchAxis& band() const;

    //! out = grids - patches, times the weights. `out` may be `grids`. Returns its energy.
    double subtract(const cfloat* grids,
                    size_t antennas,
                    const std::vector<Carrier>& carriers,
                    const cfloat* coefficients,
                    Weights weights,
                    cfloat* out);

    //! The image of these patches, without their walks, as out[window][antenna][doppler][delay].
    //! The first window is none and the second Hann's. A point on a carrier gives its coefficient.
    //! The first `trends` polynomials in time are taken out.
    void image(const std::vector<Carrier>& carriers,
               const cfloat* coefficients,
               size_t antennas,
               const std::vector<double>& dopplers,
               const std::vector<double>& delays,
               size_t trends,
               cfloat* out);
    //! The share of a tone's energy that taking those out leaves, at each Doppler.
    std::vector<double> kept(const std::vector<double>& dopplers, size_t trends);

    //! Chooses the patches of the next three methods, and factors their Gram matrix plus the
    //! `precisions` [patch][i][j]. A coefficient whose precision is zero is not free. The matrix is
    //! that of weights which are the product of the axes' shares, and of carriers without a walk.
    //! It is factored in blocks of patches, of `block_size` coefficients unless they overlap.
    void factor(const std::vector<Carrier>& carriers,
                const float* precisions,
                const std::vector<Notch>& notches,
                size_t block_size);
    size_t patches() const;
    //! The grids' products with each free coefficient's vector.
    void project(const cfloat* grids, size_t antennas, cfloat* sums);
    //! Until less than `enough` energy is left to gain on each antenna.
    void solve(const cfloat* slopes, size_t antennas, double enough, cfloat* steps);
    //! For each patch, the Gram matrix of its free coefficients less what the others in its
    //! block could mimic.
    std::vector<std::vector<cdouble>> informations() const;

    //! One patch's coefficients on a carrier that is further on by `change`.
    void shift(const cfloat* coefficients, size_t antennas, Carrier change, cfloat* out) const;
    //! Under a parabolic taper, which the polynomials' orders give in closed form.
    PatchMoments moments(const cfloat* coefficients, size_t antennas) const;

private:
    struct State;
    std::unique_ptr<State> d;
};

} // namespace gr::sparse_isac
