// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"
#include <gnuradio/sparse_isac/emulation/cloud.h>
#include <gnuradio/sparse_isac/emulation/echoes.h>
#include <gnuradio/sparse_isac/emulation/noise.h>

namespace gr::sparse_isac::bindings {

void bind_channel(py::module_& m)
{
    m.def("add_noise", [](py::array values, uint64_t seed, uint64_t first, float rms) {
        const size_t size = count(values);
        cfloat* out = writable(values, size);
        Release release;
        add_noise(out, size, seed, first, rms);
    });
    using PathTuple = std::tuple<double, double, double, cdouble>;
    py::class_<Echoes>(m, "Echoes")
        .def(py::init())
        .def_readonly_static("hop", &Echoes::hop)
        .def_readonly_static("reach", &Echoes::reach)
        .def_readonly_static("envelope_step", &Echoes::envelope_step)
        .def(
            "render",
            [](Echoes& self,
               const In<cfloat>& input,
               int64_t origin,
               const std::vector<PathTuple>& listed,
               int64_t first,
               py::array out,
               const std::vector<Maybe<cfloat>>& envelopes) {
                require(envelopes.empty() || (envelopes.size() == listed.size() && first >= 0),
                        "each path needs one envelope or None, and those begin at sample 0");
                std::vector<Echoes::Path> paths;
                for (const auto& [delay, rate, frequency, amplitude] : listed)
                    paths.push_back({ delay, rate, frequency, amplitude });
                for (size_t i = 0; i < envelopes.size(); i++)
                    if (envelopes[i])
                        paths[i].envelope = { envelopes[i]->data(), 1, count(*envelopes[i]) };
                const size_t size = count(out), available = count(input);
                cfloat* samples = writable(out, size);
                Release release;
                self.render(input.data(), available, origin, paths, first, size, samples);
            },
            py::arg("samples"),
            py::arg("origin"),
            py::arg("paths"),
            py::arg("first"),
            py::arg("out"),
            py::arg("envelopes") = py::list());
    py::class_<Cloud>(m, "Cloud")
        .def(py::init())
        .def("add",
             [](Cloud& self,
                const In<cfloat>& input,
                int64_t origin,
                const In<double>& delays,
                const In<cdouble>& amplitudes,
                double step,
                double carrier,
                int64_t first,
                py::array out) {
                 const size_t rows = count(amplitudes), size = count(out), available = count(input);
                 require(delays.ndim() == 2 && has_shape(delays, rows, delays.shape(1)),
                         "each scatterer needs a row of delays");
                 const Cloud::Scatterers scatterers{
                     { delays.data(), rows, static_cast<size_t>(delays.shape(1)) },
                     amplitudes.data(),
                     step,
                     carrier
                 };
                 cfloat* samples = writable(out, size);
                 Release release;
                 self.add(input.data(), available, origin, scatterers, first, size, samples);
             });
}

} // namespace gr::sparse_isac::bindings
