// SPDX-License-Identifier: GPL-3.0-or-later
// The normal equations of the joint fit, solved without forming their matrix.
//
// That matrix is a sum of Kronecker products, so applying it takes only the small Gram matrices of
// the lines. Conjugate gradients do that. They are preconditioned by Cholesky's factors of blocks
// of patches that are much alike, so the time grows with the number of blocks, not with its cube.
// Where they do not converge, all patches together are much alike, and become one block.
#pragma once

#include "dsp/hermitian.h"
#include "estimators/patches/patch_lines.h"

namespace gr::sparse_isac {

//! A free coefficient: where it lies in a patch's square, and its two vectors.
struct Unknown {
    size_t patch, place, in_time, in_band;
    double precision;
};

class NormalEquations
{
public:
    explicit NormalEquations(PatchLines& lines) : d_lines(lines) {}

    //! Patch by patch.
    std::vector<Unknown> unknowns;

    //! The lines must have room for the notches' own.
    void factor(const std::vector<Notch>& notches, size_t block_size);
    //! Replaces one antenna's slope, an entry for each unknown, by the step.
    void solve(std::vector<cfloat>& values, size_t antenna, size_t antennas, double enough);
    std::vector<std::vector<cdouble>> informations() const;

private:
    //! Gram matrices with a row for each patch's vector, as wide as the lines.
    struct Term {
        std::vector<cfloat> time, band;
        //! It stands for the real multiples, which `apply` has exactly.
        bool is_stand_in;
    };
    //! Where a notch of real multiples has its own vectors among the lines.
    struct RealNotch {
        size_t first_trend, trends, first_shape, shapes;
    };
    struct Block {
        std::vector<size_t> members;
        Cholesky factor;
        Matrix row;
    };

    void set_terms(const std::vector<Notch>& notches);
    std::vector<size_t> block_of_each_patch(size_t block_size) const;
    void factor_blocks(size_t block_size);
    //! Returns whether it has converged.
    bool iterate(const std::vector<cfloat>& given,
                 size_t antenna,
                 size_t antennas,
                 double enough,
                 std::vector<cfloat>& values);
    void precondition(const std::vector<cfloat>& slope, std::vector<cfloat>& step);
    void
    apply(const std::vector<cfloat>& x, size_t antenna, size_t antennas, std::vector<cfloat>& y);
    void subtract_real(const RealNotch& notch,
                       size_t shape,
                       float scale,
                       const std::vector<cfloat>& x,
                       std::vector<cfloat>& y);

    PatchLines& d_lines;
    std::vector<Term> d_terms;
    std::vector<RealNotch> d_real;
    std::vector<Block> d_blocks;
    std::vector<cfloat> d_plain_time, d_scratch, d_given, d_made;
};

} // namespace gr::sparse_isac
