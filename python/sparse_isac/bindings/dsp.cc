// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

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

} // namespace gr::sparse_isac::bindings
