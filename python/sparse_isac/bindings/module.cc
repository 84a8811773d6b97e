// SPDX-License-Identifier: GPL-3.0-or-later
// The kernels on zero-copy NumPy views, without the GIL.
#include "arrays.h"

using namespace gr::sparse_isac::bindings;

PYBIND11_MODULE(_native, m)
{
    bind_ofdm(m);
    bind_grid(m);
    bind_filters(m);
    bind_symbols(m);
    bind_distortion(m);
    bind_sidebands(m);
    bind_tones(m);
    bind_spectra(m);
    bind_patches(m);
    bind_images(m);
    bind_channel(m);
    bind_serial(m);
    bind_uncaught(m);
}
