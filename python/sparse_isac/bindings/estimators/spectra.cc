// SPDX-License-Identifier: GPL-3.0-or-later
#include "../arrays.h"
#include <gnuradio/sparse_isac/estimators/autocorrelation/lag_spectrum.h>
#include <gnuradio/sparse_isac/estimators/map/cfar.h>

namespace gr::sparse_isac::bindings {
namespace {

template <typename Map>
py::tuple
scan(Map& self, const In<int>& rows, float least, float per_mean, float per_floor, float slack)
{
    const auto listed = to_vector(rows);
    In<float> floors(rows.size());
    float* floor = floors.mutable_data();
    std::vector<Periodogram::Cell> cells;
    {
        Release release;
        cells = self.scan(listed, { least, per_mean, per_floor, slack }, floor);
    }
    In<int> row(cells.size()), bin(cells.size());
    In<float> power(cells.size());
    for (size_t i = 0; i < cells.size(); i++) {
        row.mutable_data()[i] = cells[i].row;
        bin.mutable_data()[i] = cells[i].bin;
        power.mutable_data()[i] = cells[i].power;
    }
    return py::make_tuple(row, bin, power, floors);
}

template <typename Map>
In<double> zoom(Map& self, const In<int>& rows, const In<int>& bins)
{
    const size_t size = count(rows);
    require(count(bins) == size, "each row needs one bin");
    In<double> result({ size_t{ 4 }, size });
    double* out = result.mutable_data();
    {
        Release release;
        for (size_t i = 0; i < size; i++) {
            const auto peak = self.zoom(rows.data()[i], bins.data()[i]);
            out[i] = peak.delay;
            out[size + i] = peak.doppler;
            out[2 * size + i] = peak.power;
            out[3 * size + i] = peak.power_in_row;
        }
    }
    return result;
}

template <typename Map>
In<double> peaks(Map& self,
                 const In<int>& rows,
                 const In<float>& means,
                 const py::object& given,
                 const py::object& tables,
                 size_t most)
{
    const auto number = [&](const char* name) { return given.attr(name).cast<double>(); };
    const Cfar cfar{ number("level"),      number("floor"),
                     number("threshold"),  number("per_mean"),
                     number("per_floor"),  number("columns"),
                     number("margin"),     number("lattice_slack"),
                     number("zoom_slack"), to_vector(given.attr("ridge_rows").cast<In<int>>()),
                     number("own_ridge"),  number("ridge_margin") };
    const auto along = tables.attr("along").cast<In<float>>(),
               plane = tables.attr("plane").cast<In<float>>();
    require(along.size() && plane.size() && plane.ndim() == 2 &&
                count(means) == self.doppler_bins(),
            "the tables or the means have the wrong shape");
    const size_t height = plane.shape(0);
    const Envelope envelope{ { along.data(), 1, count(along) },
                             { plane.data(), height, count(plane) / height },
                             tables.attr("reach").cast<size_t>(),
                             tables.attr("peak_power").cast<float>(),
                             tables.attr("is_uneven").cast<bool>() };
    std::vector<CfarPeak> found;
    {
        Release release;
        found = find_peaks(self, to_vector(rows), means.data(), cfar, envelope, most);
    }
    In<double> table({ found.size(), size_t{ 5 } });
    double* out = table.mutable_data();
    for (const auto& [delay, doppler, amplitude, needed, is_on_ridge] : found)
        for (const double value : { delay, doppler, amplitude, needed, 1.0 * is_on_ridge })
            *out++ = value;
    return table;
}

template <typename Map>
In<float> ridges(Map& self, const In<double>& delays, const In<int>& rows, const In<int>& offsets)
{
    require(count(delays) == count(rows), "each delay needs one row");
    In<float> powers(count(rows));
    for (size_t i = 0; i < count(rows); i++) {
        auto around = to_vector(offsets);
        for (int& row : around)
            row += rows.data()[i];
        powers.mutable_data()[i] = self.ridge(delays.data()[i], around);
    }
    return powers;
}

size_t antennas_of(const Periodogram&) { return 1; }
size_t antennas_of(const ArrayPeriodogram& map) { return map.antennas(); }

//! What the periodograms of one antenna and of several have alike.
template <typename Map>
py::class_<Map> bind_periodogram(py::module_& m, const char* name)
{
    return py::class_<Map>(m, name)
        .def("load",
             [](Map& self, const In<cfloat>& values) {
                 require(values.ndim() == 3 &&
                             static_cast<size_t>(values.shape(0)) == antennas_of(self),
                         "each antenna needs one grid");
                 const ConstGrid first{ values.data(),
                                        static_cast<size_t>(values.shape(1)),
                                        static_cast<size_t>(values.shape(2)) };
                 In<float> means(self.doppler_bins());
                 float* out = means.mutable_data();
                 {
                     Release release;
                     self.load(first, out);
                 }
                 return means;
             })
        .def("scan", &scan<Map>)
        .def("find_peaks", &peaks<Map>)
        .def("ridges", &ridges<Map>)
        .def("zoom", &zoom<Map>)
        .def("median_along_doppler",
             [](Map& self, double delay, const In<int>& rows) {
                 return self.median_along_doppler(delay, to_vector(rows));
             })
        .def("render", [](Map& self, size_t bins, bool with_map) {
            In<float> profile(bins), map({ with_map ? self.doppler_bins() : 0, bins });
            float *largest = profile.mutable_data(),
                  *cells = with_map ? map.mutable_data() : nullptr;
            {
                Release release;
                self.render(bins, largest, cells);
            }
            return py::make_tuple(profile, map);
        });
}

} // namespace

void bind_spectra(py::module_& m)
{
    bind_periodogram<Periodogram>(m, "Periodogram")
        .def(py::init([](const In<int>& positions,
                         size_t dopplers,
                         size_t ranges,
                         const In<cfloat>& taps,
                         const Maybe<double>& times) {
            return new Periodogram(
                to_vector(positions), dopplers, ranges, to_vector(taps), times_of(times));
        }));
    bind_periodogram<ArrayPeriodogram>(m, "ArrayPeriodogram")
        .def(py::init([](const In<int>& positions,
                         size_t dopplers,
                         size_t ranges,
                         const In<cfloat>& taps,
                         const Maybe<double>& times,
                         const In<cfloat>& beams,
                         float least_sum) {
            return new ArrayPeriodogram(to_vector(positions),
                                        dopplers,
                                        ranges,
                                        to_vector(taps),
                                        times_of(times),
                                        view(beams),
                                        least_sum);
        }))
        .def("steer", &ArrayPeriodogram::steer);

    py::class_<LagSpectrum>(m, "LagSpectrum")
        .def(py::init([](const In<int>& positions, size_t size) {
            return new LagSpectrum(to_vector(positions), size);
        }))
        .def("process", [](LagSpectrum& self, const In<cfloat>& values) {
            const ConstGrid grid = view(values);
            require(grid.columns == self.width(), "the grid has the wrong width");
            In<double> spectrum(self.size());
            double* out = spectrum.mutable_data();
            {
                Release release;
                self.process(grid, out);
            }
            return spectrum;
        });
}

} // namespace gr::sparse_isac::bindings
