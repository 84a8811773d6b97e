// SPDX-License-Identifier: GPL-3.0-or-later
// A released path, which stays.
#include <gnuradio/sparse_isac/dsp/grid.h>
