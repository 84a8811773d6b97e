// SPDX-License-Identifier: GPL-3.0-or-later
#include "../arrays.h"
#include <gnuradio/sparse_isac/estimators/map/aliases.h>
#include <gnuradio/sparse_isac/estimators/patches/images.h>

namespace gr::sparse_isac::bindings {
namespace {

Image image_of(const In<cfloat>& values)
{
    require(values.ndim() == 4 && values.shape(0) == 2, "an image has two windows and four axes");
    const auto size = [&](int axis) { return static_cast<size_t>(values.shape(axis)); };
    return { values.data(), size(1), size(2), size(3) };
}

In<float> apodised(const In<cfloat>& values)
{
    const Image image = image_of(values);
    In<float> powers({ image.rows, image.columns });
    apodise(image, powers.mutable_data());
    return powers;
}

In<double> peaks_of(const In<cfloat>& values, double least)
{
    const auto peaks = image_peaks(image_of(values), apodised(values).data(), least);
    return In<double>({ peaks.size(), size_t{ 4 } }, reinterpret_cast<const double*>(peaks.data()));
}

py::tuple moments_of(const In<cfloat>& values,
                     const In<double>& peaks,
                     const In<int>& owners,
                     size_t bodies,
                     const std::array<double, 4>& rules)
{
    const Image image = image_of(values);
    require(has_shape(peaks, count(owners), 4), "each peak needs four numbers and an owner");
    require(rules[0] > 0, "the pixels need a step");
    const auto* first = reinterpret_cast<const ImagePeak*>(peaks.data());
    In<cdouble> spatial({ bodies, image.antennas, image.antennas });
    const auto moments = pixel_moments(image,
                                       apodised(values).data(),
                                       { first, first + count(owners) },
                                       owners.data(),
                                       bodies,
                                       { rules[0], rules[1], rules[2], rules[3] },
                                       spatial.mutable_data());
    return py::make_tuple(
        In<double>({ bodies, size_t{ 6 } }, reinterpret_cast<const double*>(moments.data())),
        spatial);
}

In<double> gaps_between(const Aliases& self, const In<double>& first, const In<double>& second)
{
    require(first.ndim() == 2 && second.ndim() == 2 && first.shape(1) > 1 && second.shape(1) > 1,
            "a place is a row that begins with a delay and a Doppler");
    const auto from = first.unchecked<2>(), to = second.unchecked<2>();
    In<double> gaps({ first.shape(0), second.shape(0), py::ssize_t{ 2 } });
    auto* out = reinterpret_cast<Place*>(gaps.mutable_data());
    for (py::ssize_t i = 0; i < from.shape(0); i++)
        for (py::ssize_t j = 0; j < to.shape(0); j++)
            *out++ = self.nearest({ to(j, 0) - from(i, 0), to(j, 1) - from(i, 1) });
    return gaps;
}

} // namespace

void bind_images(py::module_& m)
{
    m.def("apodised", &apodised);
    m.def("image_peaks", &peaks_of);
    m.def("pixel_moments", &moments_of);
    py::class_<Aliases>(m, "Aliases")
        .def(py::init([](Place periods, double shear, std::vector<Place> shifts) {
            return Aliases{ periods, shear, std::move(shifts) };
        }))
        .def("gaps", &gaps_between);
}

} // namespace gr::sparse_isac::bindings
