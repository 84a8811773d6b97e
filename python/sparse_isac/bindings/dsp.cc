// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include <gnuradio/sparse_isac/dsp/filters.h>

namespace gr::sparse_isac::bindings {

void bind_grid(py::module_& m)
{
    m.def("energy", [](const In<cfloat>& values) {
        const ConstGrid flat{ values.data(), 1, count(values) };
        Release release;
        return energy(flat);
    });
    m.def("apply_weights", [](py::array values, const py::object& given) {
        const Grid flat{ writable(values, count(values)), 1, count(values) };
        const Weights weights = weights_of(given, values);
        Release release;
        return apply_weights(flat, weights);
    });
    m.def("project", [](const In<cfloat>& values, const In<cfloat>& basis) {
        const ConstGrid grid = view(values), rows = view(basis);
        require(rows.columns == grid.rows, "the basis does not match the grid");
        In<cfloat> sums({ rows.rows, grid.columns });
        const Grid out{ sums.mutable_data(), rows.rows, grid.columns };
        {
            Release release;
            project(grid, rows, out);
        }
        return sums;
    });
    m.def("subtract_outer",
          [](py::array values,
             const In<cfloat>& basis,
             const In<cfloat>& shapes,
             const py::object& given) {
              const ConstGrid left = view(basis), right = view(shapes);
              require(left.rows == right.rows, "basis and shapes differ in number");
              const Grid grid = writable_grid(values, left.columns, right.columns);
              const Weights weights = weights_of(given, values);
              Release release;
              return subtract_outer(grid, left, right, weights);
          });
}

void bind_filters(py::module_& m)
{
    for (const auto& entry : { std::pair{ "filter", &filter }, { "correlate", &correlate } })
        m.def(entry.first,
              [run = entry.second](const In<cfloat>& samples, const In<cfloat>& other) {
                  require(count(other) <= count(samples), "the second signal is the longer");
                  In<cfloat> result(count(samples) - count(other) + 1);
                  cfloat* out = result.mutable_data();
                  {
                      Release release;
                      run(samples.data(), count(samples), other.data(), count(other), out);
                  }
                  return result;
              });
    m.def("transform_rows",
          [](const In<cfloat>& values, size_t size, bool is_inverse, const Maybe<cfloat>& factors) {
              const ConstGrid rows = view(values);
              require(!factors || has_shape(*factors, rows.rows, size), "the factors do not match");
              In<cfloat> result({ rows.rows, size });
              const Grid out{ result.mutable_data(), rows.rows, size };
              {
                  Release release;
                  transform_rows(rows,
                                 is_inverse ? Fft::Direction::inverse : Fft::Direction::forward,
                                 factors ? factors->data() : nullptr,
                                 out);
              }
              return result;
          });
}

} // namespace gr::sparse_isac::bindings
