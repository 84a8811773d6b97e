// SPDX-License-Identifier: GPL-3.0-or-later
// One pass along a row of complex values, taken as floats, with a weight for each value.
#pragma once

#include "dsp/packs.h"
#include <gnuradio/sparse_isac/dsp/grid.h>

#include <cfloat>
#include <cstring>

namespace gr::sparse_isac {

//! The values in a vector.
constexpr size_t in_vector = lanes / 2;

//! Reads and writes the values of a row from `first` on: a vector's worth, or the last few.
template <bool IsWhole>
struct Stretch {
    size_t first, count;

    template <typename To, typename T>
    INLINED void copy(const T* row, To& to) const
    {
        to = To{};
        std::memcpy(
            static_cast<void*>(&to), row + first, (IsWhole ? in_vector : count) * sizeof(T));
    }
    INLINED void read(const cfloat* row, Lanes& to) const
    {
        if constexpr (IsWhole)
            to = loose(floats(row + first));
        else
            copy(row, to);
    }
    INLINED void write(const Lanes& from, cfloat* row) const
    {
        if constexpr (IsWhole)
            loose(floats(row + first)) = from;
        else
            std::memcpy(floats(row + first), &from, count * sizeof(cfloat));
    }
    //! Each weight twice.
    INLINED void read(const float* row, Lanes& to) const
    {
        HalfLanes half{};
        std::memcpy(&half, row + first, (IsWhole ? in_vector : count) * sizeof(float));
        const Lanes both = JOINED(half, half);
        to = SHUFFLED(both, both, 0, 0, 1, 1, 6, 6, 7, 7);
    }
    INLINED void read(const bool* row, Lanes& to) const
    {
        int flags;
        copy(row, flags);
        constexpr bool is_big = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;
        constexpr auto bit = [](int i) { return 1 << 8 * (is_big ? 3 - i : i); };
        const Ints bits{ bit(0), bit(0), bit(1), bit(1), bit(2), bit(2), bit(3), bit(3) };
        to = WHERE((bits & flags) != 0, Lanes{} + 1, Lanes{});
    }
};

//! Calls visit(stretch, parity) along a row. Sums that are kept for each parity on its own do not
//! wait for each other.
template <typename Visit>
INLINED void along_row(size_t count, Visit visit)
{
    size_t first = 0;
    for (; first + 2 * in_vector <= count; first += 2 * in_vector)
        visit(Stretch<true>{ first, in_vector }, 0),
            visit(Stretch<true>{ first + in_vector, in_vector }, 1);
    if (first + in_vector <= count)
        visit(Stretch<true>{ first, in_vector }, 0), first += in_vector;
    if (first < count)
        visit(Stretch<false>{ first, count - first }, 1);
}

//! j times each value.
INLINED void quarter_turn(const Lanes& from, Lanes& to)
{
    to = SHUFFLED(from, from, 1, 0, 3, 2, 5, 4, 7, 6) * Lanes{ -1, 1, -1, 1, -1, 1, -1, 1 };
}

INLINED Weights from_element(Weights weights, size_t first)
{
    weights.used = weights.used ? weights.used + first : nullptr;
    weights.powers = weights.powers ? weights.powers + first : nullptr;
    return weights;
}

//! out = grid - weights times what model(row, stretch, values) gives. Returns its energy.
template <typename Model>
INLINED double subtract_weighted(ConstGrid grid, Weights weights, Grid out, Model model)
{
    double total = 0;
    for (size_t m = 0; m < grid.rows; m++) {
        Lanes sums[2] = {};
        const auto pass = [&, from = grid.row(m), to = out.row(m)](auto weigh) INLINED_LAMBDA {
            along_row(grid.columns, [&](auto at, size_t parity) INLINED_LAMBDA {
                Lanes values, taken;
                at.read(from, values), model(m, at, taken);
                weigh(at, taken, values, sums[parity]);
                at.write(values, to);
            });
        };
        if (weights.powers)
            pass([row = weights.powers + m * grid.columns](
                     auto at, const Lanes& taken, Lanes& values, Lanes& sum) INLINED_LAMBDA {
                Lanes powers;
                at.read(row, powers);
                values -= powers * taken, sum += values * values / (powers + FLT_MIN);
            });
        else if (weights.used)
            pass([row = weights.used + m * grid.columns](
                     auto at, const Lanes& taken, Lanes& values, Lanes& sum) INLINED_LAMBDA {
                Lanes used;
                at.read(row, used);
                values = (values - taken) * used, sum += values * values;
            });
        else
            pass([](auto, const Lanes& taken, Lanes& values, Lanes& sum)
                     INLINED_LAMBDA { values -= taken, sum += values * values; });
        total += total_of(sums[0] + sums[1]);
    }
    return total;
}

} // namespace gr::sparse_isac
