// SPDX-License-Identifier: GPL-3.0-or-later
// Distances in a map whose edges meet.
#pragma once

#include <array>
#include <vector>

namespace gr::sparse_isac {

//! A delay and a Doppler.
using Place = std::array<double, 2>;

//! The map repeats after `periods`, and each Doppler period moves the delay by `shear` times
//! itself. The `shifts`, of which the first is none, are aliases too.
struct Aliases {
    Place periods;
    double shear;
    std::vector<Place> shifts;

    //! The shortest of the gaps that are the same as this one.
    Place nearest(Place gap) const;
};

} // namespace gr::sparse_isac
