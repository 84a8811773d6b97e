// SPDX-License-Identifier: GPL-3.0-or-later
#include "../arrays.h"
#include <gnuradio/sparse_isac/estimators/patches/points.h>

namespace gr::sparse_isac::bindings {
namespace {

using AxisTuple = std::array<In<double>, 6>;
using NotchTuple = std::tuple<In<cfloat>, bool, Maybe<cfloat>>;

PatchAxis axis_of(const AxisTuple& given)
{
    const auto table = [&](size_t i) { return to_vector(given[i]); };
    return { table(0), table(1), table(2), table(3), table(4), table(5) };
}

bool has_shape(const py::array& array, std::initializer_list<size_t> shape)
{
    return std::equal(shape.begin(),
                      shape.end(),
                      array.shape(),
                      array.shape() + array.ndim(),
                      [](size_t a, py::ssize_t b) { return a == static_cast<size_t>(b); });
}

size_t length(const py::array& array, py::ssize_t axis)
{
    return axis < array.ndim() ? array.shape(axis) : 0;
}

std::vector<Carrier> carriers_of(const In<double>& rows)
{
    require(has_shape(rows, { length(rows, 0), 4 }), "a carrier is (delay, doppler, walk, chirp)");
    const auto* first = reinterpret_cast<const Carrier*>(rows.data());
    return { first, first + length(rows, 0) };
}

//! Checks the coefficients of so many patches, and returns their antennas.
size_t antennas_of(const PatchBasis& basis, const py::array& coefficients, size_t patches)
{
    const size_t antennas = length(coefficients, 1);
    require(has_shape(coefficients,
                      { patches, antennas, basis.time().orders(), basis.band().orders() }),
            "the coefficients do not match the patches");
    return antennas;
}

void require_grids(const PatchBasis& basis, const py::array& grids, size_t antennas)
{
    require(has_shape(grids, { antennas, basis.time().points.size(), basis.band().points.size() }),
            "the grids do not match the basis");
}

In<cfloat> coefficients_for(const PatchBasis& basis, size_t patches, size_t antennas)
{
    return In<cfloat>({ patches, antennas, basis.time().orders(), basis.band().orders() });
}

double subtract(PatchBasis& self,
                const In<cfloat>& grids,
                const In<double>& rows,
                const In<cfloat>& coefficients,
                const py::object& given,
                py::array out)
{
    const auto carriers = carriers_of(rows);
    const size_t antennas = antennas_of(self, coefficients, carriers.size());
    require_grids(self, grids, antennas);
    require(antennas, "there is no grid");
    const Weights weights = weights_of(given, grids[py::int_(0)].cast<py::array>());
    cfloat* rest = writable(out, count(grids));
    Release release;
    return self.subtract(grids.data(), antennas, carriers, coefficients.data(), weights, rest);
}

In<cfloat> image(PatchBasis& self,
                 const In<double>& rows,
                 const In<cfloat>& coefficients,
                 const In<double>& dopplers,
                 const In<double>& delays,
                 size_t trends)
{
    const auto carriers = carriers_of(rows);
    const size_t antennas = antennas_of(self, coefficients, carriers.size());
    const auto in_time = to_vector(dopplers), in_band = to_vector(delays);
    In<cfloat> sums({ size_t{ 2 }, antennas, in_time.size(), in_band.size() });
    cfloat* out = sums.mutable_data();
    {
        Release release;
        self.image(carriers, coefficients.data(), antennas, in_time, in_band, trends, out);
    }
    return sums;
}

void factor(PatchBasis& self,
            const In<double>& rows,
            const In<float>& precisions,
            const std::vector<NotchTuple>& given,
            size_t block_size)
{
    const auto carriers = carriers_of(rows);
    require(has_shape(precisions, { carriers.size(), self.time().orders(), self.band().orders() }),
            "the precisions do not match the patches");
    std::vector<Notch> notches;
    for (const auto& [in_time, is_real, in_band] : given)
        notches.push_back({ view(in_time), is_real, in_band ? view(*in_band) : ConstGrid{} });
    Release release;
    self.factor(carriers, precisions.data(), notches, block_size);
}

In<cfloat> project(PatchBasis& self, const In<cfloat>& grids)
{
    const size_t antennas = length(grids, 0);
    require_grids(self, grids, antennas);
    In<cfloat> sums = coefficients_for(self, self.patches(), antennas);
    cfloat* out = sums.mutable_data();
    {
        Release release;
        self.project(grids.data(), antennas, out);
    }
    return sums;
}

In<cfloat> solve(PatchBasis& self, const In<cfloat>& slopes, double enough)
{
    const size_t antennas = antennas_of(self, slopes, self.patches());
    In<cfloat> steps = coefficients_for(self, self.patches(), antennas);
    self.solve(slopes.data(), antennas, enough, steps.mutable_data());
    return steps;
}

py::list informations(const PatchBasis& self)
{
    std::vector<std::vector<cdouble>> all;
    {
        Release release;
        all = self.informations();
    }
    py::list matrices;
    for (const auto& values : all) {
        const auto size = static_cast<size_t>(std::lround(std::sqrt(values.size())));
        matrices.append(In<cdouble>({ size, size }, values.data()));
    }
    return matrices;
}

In<cfloat> shifted(const PatchBasis& self, const In<cfloat>& coefficients, const In<double>& rows)
{
    const auto changes = carriers_of(rows);
    const size_t antennas = antennas_of(self, coefficients, changes.size());
    In<cfloat> out = coefficients_for(self, changes.size(), antennas);
    for (size_t p = 0; p < changes.size(); p++)
        self.shift(coefficients.data(p), antennas, changes[p], out.mutable_data(p));
    return out;
}

py::tuple moments(const PatchBasis& self, const In<cfloat>& coefficients)
{
    const size_t patches = length(coefficients, 0),
                 antennas = antennas_of(self, coefficients, patches);
    In<double> energies(patches), offsets({ patches, size_t{ 4 } }),
        squares({ patches, size_t{ 2 } });
    for (size_t p = 0; p < patches; p++) {
        const PatchMoments found = self.moments(coefficients.data(p), antennas);
        energies.mutable_at(p) = found.energy;
        reinterpret_cast<Carrier*>(offsets.mutable_data())[p] = found.offset;
        squares.mutable_at(p, 0) = found.delay_square,
                              squares.mutable_at(p, 1) = found.doppler_square;
    }
    return py::make_tuple(energies, offsets, squares);
}

PointFit* make_point_fit(const std::pair<In<double>, In<double>>& vectors,
                         const In<cdouble>& terms,
                         size_t first_shared,
                         const In<cfloat>& coefficients,
                         const In<cfloat>& pulls,
                         const In<bool>& is_free,
                         const std::vector<In<cdouble>>& informations)
{
    const size_t rows = length(terms, 1), columns = length(terms, 2), patches = informations.size(),
                 antennas = length(coefficients, 1);
    require(terms.ndim() == 3 && has_shape(vectors.first, { rows, rows }) &&
                has_shape(vectors.second, { columns, columns }) &&
                has_shape(coefficients, { patches, antennas, rows, columns }) &&
                same_shape(pulls, coefficients) && has_shape(is_free, { patches, rows, columns }) &&
                antennas,
            "the terms and the patches do not match");
    const size_t groups = patches ? length(informations[0], 0) : 1;
    std::vector<PatchEvidence> evidence;
    for (size_t p = 0; p < patches; p++) {
        const size_t size = std::count(is_free.data(p), is_free.data(p) + rows * columns, true);
        require(has_shape(informations[p], { groups, size, size }),
                "an information matrix has the wrong size");
        evidence.push_back(
            { coefficients.data(p), pulls.data(p), is_free.data(p), informations[p].data() });
    }
    return new PointFit({ rows,
                          columns,
                          vectors.first.data(),
                          vectors.second.data(),
                          terms.data(),
                          length(terms, 0),
                          first_shared },
                        antennas,
                        groups,
                        evidence);
}

py::tuple fit_points(PointFit& self,
                     const In<int>& patches,
                     const In<double>& start,
                     const In<bool>& is_free,
                     const In<double>& penalties,
                     const In<double>& noises)
{
    const size_t size = count(patches), points = length(start, 1), terms = self.terms(),
                 antennas = self.antennas();
    require(has_shape(start, { size, points, terms }) && same_shape(is_free, start) &&
                count(penalties) == terms && count(noises) == size,
            "the amounts do not match the patches");
    In<double> amounts({ size, points, terms }, start.data()),
        covariances({ size, points, terms, terms }), variances({ size, points }), misfits(size);
    In<cdouble> amplitudes({ size, points, antennas });
    FittedPoints out{ amounts.mutable_data(),
                      covariances.mutable_data(),
                      amplitudes.mutable_data(),
                      variances.mutable_data(),
                      misfits.mutable_data() };
    {
        Release release;
        for (size_t i = 0; i < size; i++) {
            self.fit(patches.data()[i],
                     points,
                     is_free.data() + i * points * terms,
                     penalties.data(),
                     noises.data()[i],
                     out);
            out.amounts += points * terms, out.covariances += points * terms * terms;
            out.amplitudes += points * antennas, out.variances += points, out.misfit++;
        }
    }
    return py::make_tuple(amounts, covariances, amplitudes, variances, misfits);
}

} // namespace

void bind_patches(py::module_& m)
{
    py::class_<PatchBasis>(m, "PatchBasis")
        .def(py::init([](const AxisTuple& time, const AxisTuple& band, size_t elements) {
            return new PatchBasis(axis_of(time), axis_of(band), elements);
        }))
        .def("subtract", &subtract)
        .def("image", &image)
        .def("kept",
             [](PatchBasis& self, const In<double>& dopplers, size_t trends) {
                 return In<double>(count(dopplers), self.kept(to_vector(dopplers), trends).data());
             })
        .def("factor", &factor)
        .def("project", &project)
        .def("solve", &solve)
        .def("informations", &informations)
        .def("shifted", &shifted)
        .def("moments", &moments);
    py::class_<PointFit>(m, "PointFit")
        .def(py::init(&make_point_fit))
        .def("fit", &fit_points)
        .def_property_readonly("ranks", [](const PointFit& self) {
            In<int> ranks(self.patches());
            for (size_t p = 0; p < self.patches(); p++)
                ranks.mutable_at(p) = static_cast<int>(self.rank(p));
            return ranks;
        });
}

} // namespace gr::sparse_isac::bindings
