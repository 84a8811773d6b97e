// SPDX-License-Identifier: GPL-3.0-or-later
#include "../arrays.h"
#include <gnuradio/sparse_isac/dsp/solve.h>
#include <gnuradio/sparse_isac/estimators/map/tones.h>

namespace gr::sparse_isac::bindings {
namespace {

std::vector<Tone> tones_of(const In<double>& rows)
{
    require(rows.ndim() == 2 && rows.shape(1) == 3, "a tone is (delay, doppler, drift)");
    std::vector<Tone> tones;
    for (py::ssize_t i = 0; i < rows.shape(0); i++)
        tones.push_back({ rows.at(i, 0), rows.at(i, 1), rows.at(i, 2) });
    return tones;
}

//! Positions, times or None, centre, and response or None.
using AxesTuple = std::tuple<In<int>, Maybe<double>, std::pair<double, double>, Maybe<cdouble>>;

Axes axes_of(ConstGrid grid, const AxesTuple& given)
{
    const auto& [positions, times, centre, response] = given;
    require(count(positions) == grid.columns, "the positions do not match the grid");
    return { to_vector(positions),
             centre.first,
             centre.second,
             times_of(times),
             response ? to_vector(*response) : std::vector<cdouble>{} };
}

} // namespace

void bind_tones(py::module_& m)
{
    m.def("tone_moments",
          [](const In<cfloat>& values, const AxesTuple& given_axes, const In<double>& rows) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, given_axes);
              const auto tones = tones_of(rows);
              In<cdouble> result({ tones.size(), size_t{ 3 }, size_t{ 3 } });
              cdouble* out = result.mutable_data();
              {
                  Release release;
                  tone_moments(grid, axes, tones, out);
              }
              return result;
          });
    m.def("subtract_tones",
          [](const In<cfloat>& values,
             const AxesTuple& given_axes,
             const In<double>& rows,
             const In<cdouble>& amplitudes,
             const py::object& given,
             py::array out) {
              const ConstGrid grid = view(values);
              const Axes axes = axes_of(grid, given_axes);
              const auto tones = tones_of(rows);
              require(count(amplitudes) == tones.size(), "each tone needs one amplitude");
              const Grid rest = writable_grid(out, grid.rows, grid.columns);
              const Weights weights = weights_of(given, values);
              Release release;
              return subtract_tones(grid, axes, tones, amplitudes.data(), weights, rest);
          });
    // These two are microseconds of work: handing the GIL over would cost more.
    m.def("solve_damped", [](const In<double>& matrix, const In<double>& vectors, double damping) {
        require(matrix.ndim() == 2 && vectors.ndim() == 2 && matrix.shape(0) == matrix.shape(1) &&
                    vectors.shape(1) == matrix.shape(0),
                "the vectors do not match the matrix");
        In<double> solved({ vectors.shape(0), vectors.shape(1) }, vectors.data());
        solve_damped(
            matrix.data(), matrix.shape(0), damping, solved.mutable_data(), vectors.shape(0));
        return solved;
    });
    m.def("line_moments",
          [](const In<cdouble>& values,
             const py::array& positions,
             double centre,
             const In<double>& frequencies) {
              require(count(values) == count(positions), "each value needs one position");
              const bool whole = positions.dtype().kind() != 'f';
              const auto at = whole ? to_vector(In<int>(positions)) : std::vector<int>{};
              const auto anywhere =
                  whole ? std::vector<double>{} : to_vector(In<double>(positions));
              In<cdouble> result({ count(frequencies), size_t{ 3 } });
              cdouble* out = result.mutable_data();
              for (double frequency : to_vector(frequencies)) {
                  const auto sums =
                      whole
                          ? line_moments(values.data(), at, centre, frequency)
                          : line_moments(
                                values.data(), anywhere.data(), anywhere.size(), centre, frequency);
                  out = std::copy_n(sums.begin(), 3, out);
              }
              return result;
          });
}

} // namespace gr::sparse_isac::bindings
