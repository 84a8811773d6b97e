// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include <gnuradio/sparse_isac/receiver/distortion.h>
#include <gnuradio/sparse_isac/receiver/symbols.h>

namespace gr::sparse_isac::bindings {
namespace {

using SpectraTuple = std::tuple<In<cfloat>, Maybe<float>, In<cfloat>, std::vector<int>>;

Spectra spectra_of(py::array values, const SpectraTuple& given)
{
    const auto& [elements, powers, still, positions] = given;
    const ConstGrid shape = view(elements);
    require(count(still) == shape.columns && positions.size() == shape.columns &&
                (!powers || same_shape(*powers, elements)),
            "powers, still and positions do not match the elements");
    require(!positions.empty() && positions[0] >= 0 &&
                std::is_sorted(positions.begin(), positions.end()),
            "positions must rise from zero or more");
    return { writable_grid(values, shape.rows, shape.columns),
             elements.data(),
             powers ? powers->data() : nullptr,
             still.data(),
             positions };
}

} // namespace

void bind_symbols(py::module_& m)
{
    m.def("turn_rows",
          [](py::array values,
             const In<int>& positions,
             const In<double>& slopes,
             const In<cdouble>& gains) {
              const size_t rows = count(slopes), columns = count(positions);
              require(count(gains) == rows, "each row needs one slope and one gain");
              const Grid grid = writable_grid(values, rows, columns);
              const auto at = to_vector(positions);
              Release release;
              turn_rows(grid, at, slopes.data(), gains.data());
          });
    m.def("column_means", [](const In<cfloat>& values, const Maybe<float>& powers) {
        const ConstGrid grid = view(values);
        require(!powers || same_shape(*powers, values), "the powers do not match the grid");
        In<cdouble> means(grid.columns);
        cdouble* out = means.mutable_data();
        {
            Release release;
            column_means(grid, powers ? powers->data() : nullptr, out);
        }
        return means;
    });
    m.def("residuals",
          [](const In<cfloat>& values,
             const Maybe<float>& powers,
             const In<cfloat>& still,
             const In<cfloat>& vectors) {
              const ConstGrid grid = view(values), probes = view(vectors);
              require(count(still) == grid.columns && probes.columns == grid.columns &&
                          (!powers || same_shape(*powers, values)),
                      "powers, still and probes do not match the grid");
              In<double> per_row(grid.rows), per_column(grid.columns);
              In<cdouble> along({ grid.rows, probes.rows });
              const Departures sums{ per_row.mutable_data(),
                                     per_column.mutable_data(),
                                     along.mutable_data() };
              {
                  Release release;
                  departures(grid, powers ? powers->data() : nullptr, still.data(), probes, sums);
              }
              return py::make_tuple(per_row, per_column, along);
          });
}

void bind_distortion(py::module_& m)
{
    m.def("distort",
          [](py::array samples,
             cfloat carrier,
             cfloat image,
             const std::array<cfloat, 4>& gains,
             float per_power) {
              const size_t size = count(samples);
              cfloat* values = writable(samples, size);
              Release release;
              distort(values, size, carrier, image, gains, per_power);
          });
    m.def("invert", [](py::array elements, const In<cfloat>& intended) {
        const ConstGrid like = view(intended);
        const Grid grid = writable_grid(elements, like.rows, like.columns);
        In<cfloat> divisors({ like.rows, like.columns });
        cfloat* out = divisors.mutable_data();
        {
            Release release;
            invert(grid.values, like.values, like.rows * like.columns, out);
        }
        return divisors;
    });
}

void bind_sidebands(py::module_& m)
{
    m.def("sidebands", [](py::array values, const SpectraTuple& given, uint16_t lags) {
        const Spectra spectra = spectra_of(values, given);
        const size_t width = 2 * lags + 1;
        In<cdouble> overlaps({ spectra.grid.rows, width });
        In<double> energies({ spectra.grid.rows, width });
        cdouble* sums = overlaps.mutable_data();
        double* sizes = energies.mutable_data();
        {
            Release release;
            sidebands(spectra, lags, sums, sizes);
        }
        return py::make_tuple(overlaps, energies);
    });
    m.def("subtract_sidebands",
          [](py::array values,
             const SpectraTuple& given,
             const In<cfloat>& amounts,
             const In<float>& gains) {
              const Spectra spectra = spectra_of(values, given);
              const ConstGrid table = view(amounts);
              require(table.rows == spectra.grid.rows && count(gains) == table.rows &&
                          table.columns % 2,
                      "each row needs one gain, and an odd number of amounts");
              Release release;
              subtract_sidebands(spectra, table.columns / 2, amounts.data(), gains.data());
          });
}

} // namespace gr::sparse_isac::bindings
