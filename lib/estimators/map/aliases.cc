// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/sparse_isac/estimators/map/aliases.h>

#include <cmath>

namespace gr::sparse_isac {

Place Aliases::nearest(Place gap) const
{
    const auto whole = [](double value, double period) {
        return period * std::floor(value / period + 0.5);
    };
    Place best = gap;
    double least = HUGE_VAL;
    for (const Place& shift : shifts) {
        const double doppler = gap[1] - shift[1], folded = whole(doppler, periods[1]);
        const double delay = gap[0] - shift[0] - folded * shear;
        const Place own{ delay - whole(delay, periods[0]), doppler - folded };
        if (const double square = own[0] * own[0] + own[1] * own[1]; square < least)
            least = square, best = own;
    }
    return best;
}

} // namespace gr::sparse_isac
