// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include <gnuradio/sparse_isac/dsp/filters.h>
#include <gnuradio/sparse_isac/dsp/short_time.h>

namespace gr::sparse_isac::bindings {
namespace {

In<cfloat> cross_spectra(const ShortTimeSpectra& self, const In<float>& weights)
{
    const size_t rows = count(weights) / self.segments();
    require(has_shape(weights, rows, self.segments()), "each segment needs a column of weights");
    In<cfloat> sums({ self.signals(), rows, self.length() });
    cfloat* out = sums.mutable_data();
    {
        Release release;
        self.cross_spectra({ weights.data(), rows, self.segments() }, out);
    }
    return sums;
}

In<cfloat> filtered(ShortTimeSpectra& self, const In<cfloat>& responses, const In<float>& times)
{
    require(count(responses) == self.signals() * 2 * self.length() &&
                count(times) == self.segments(),
            "each signal needs two responses, and each segment a time");
    In<cfloat> samples(self.samples());
    cfloat* out = samples.mutable_data();
    {
        Release release;
        self.filtered(responses.data(), times.data(), out);
    }
    return samples;
}

} // namespace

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
    m.def("filter", [](const In<cfloat>& samples, const In<cfloat>& taps) {
        require(count(taps) <= count(samples), "there are more taps than samples");
        In<cfloat> result(count(samples) - count(taps) + 1);
        cfloat* out = result.mutable_data();
        {
            Release release;
            filter(samples.data(), count(samples), taps.data(), count(taps), out);
        }
        return result;
    });
    py::class_<ShortTimeSpectra>(m, "ShortTimeSpectra")
        .def(py::init<size_t, size_t>())
        .def_property_readonly("segments", &ShortTimeSpectra::segments)
        .def("add",
             [](ShortTimeSpectra& self, const In<cfloat>& samples) {
                 require(count(samples) == self.samples(), "the signal has the wrong length");
                 Release release;
                 self.add(samples.data());
             })
        .def("cross_spectra", &cross_spectra)
        .def("filtered", &filtered);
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
