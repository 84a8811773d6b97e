// SPDX-License-Identifier: GPL-3.0-or-later
// NumPy arrays as the kernels' views, without a copy. Shapes are checked here.
#pragma once

#include <gnuradio/sparse_isac/dsp/grid.h>
#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/stl.h>

#include <optional>

namespace py = pybind11;

namespace gr::sparse_isac::bindings {

template <typename T>
using In = py::array_t<T, py::array::c_style | py::array::forcecast>;
template <typename T>
using Maybe = std::optional<In<T>>;
using Release = py::gil_scoped_release;

inline void require(bool holds, const char* what)
{
    if (!holds)
        throw std::invalid_argument(what);
}

inline size_t count(const py::array& array) { return static_cast<size_t>(array.size()); }

inline bool has_shape(const py::array& array, size_t rows, size_t columns)
{
    return array.ndim() == 2 && static_cast<size_t>(array.shape(0)) == rows &&
           static_cast<size_t>(array.shape(1)) == columns;
}

inline bool same_shape(const py::array& a, const py::array& b)
{
    return std::equal(a.shape(), a.shape() + a.ndim(), b.shape(), b.shape() + b.ndim());
}

template <typename T>
std::vector<T> to_vector(const In<T>& array)
{
    return { array.data(), array.data() + array.size() };
}

//! An output is never converted: the caller would not see what went into the copy.
inline cfloat* writable(py::array& array, size_t size)
{
    require(py::isinstance<py::array_t<cfloat, py::array::c_style>>(array) && count(array) == size,
            "the output must be a contiguous complex64 array of the right size");
    return static_cast<cfloat*>(array.mutable_data());
}

inline Grid writable_grid(py::array& array, size_t rows, size_t columns)
{
    require(has_shape(array, rows, columns), "the output does not have the grid's shape");
    return { writable(array, rows * columns), rows, columns };
}

inline ConstGrid view(const In<cfloat>& array)
{
    require(array.ndim() == 2, "a grid has two axes");
    return { array.data(),
             static_cast<size_t>(array.shape(0)),
             static_cast<size_t>(array.shape(1)) };
}

//! None, a bool mask or float32 powers. They are not converted, since the pointer must last.
inline Weights weights_of(const py::object& given, const py::array& grid)
{
    if (given.is_none())
        return nullptr;
    const bool is_mask = py::isinstance<py::array_t<bool, py::array::c_style>>(given);
    require(is_mask || py::isinstance<py::array_t<float, py::array::c_style>>(given),
            "weights must be a contiguous bool or float32 array");
    const auto array = given.cast<py::array>();
    require(same_shape(array, grid), "the weights do not match the grid");
    return is_mask ? Weights(static_cast<const bool*>(array.data()))
                   : Weights(static_cast<const float*>(array.data()));
}

inline std::vector<double> times_of(const Maybe<double>& times)
{
    return times ? to_vector(*times) : std::vector<double>{};
}

void bind_ofdm(py::module_& m);
void bind_grid(py::module_& m);
void bind_filters(py::module_& m);
void bind_symbols(py::module_& m);
void bind_distortion(py::module_& m);
void bind_sidebands(py::module_& m);
void bind_tones(py::module_& m);
void bind_channel(py::module_& m);
void bind_spectra(py::module_& m);
void bind_uncaught(py::module_& m);
void bind_patches(py::module_& m);
void bind_images(py::module_& m);
void bind_serial(py::module_& m);

} // namespace gr::sparse_isac::bindings
