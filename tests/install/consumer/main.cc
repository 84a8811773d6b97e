// Every header at the path that it was released under.
#include <gnuradio/sparse_isac/array_periodogram.h>
#include <gnuradio/sparse_isac/batch_fft.h>
#include <gnuradio/sparse_isac/echoes.h>
#include <gnuradio/sparse_isac/fft.h>
#include <gnuradio/sparse_isac/grid.h>
#include <gnuradio/sparse_isac/lag_spectrum.h>
#include <gnuradio/sparse_isac/noise.h>
#include <gnuradio/sparse_isac/ofdm.h>
#include <gnuradio/sparse_isac/periodogram.h>
#include <gnuradio/sparse_isac/solve.h>
#include <gnuradio/sparse_isac/symbols.h>
#include <gnuradio/sparse_isac/tones.h>
#include <gnuradio/sparse_isac/uneven_fft.h>

int main()
{
    // One element on bin 1 of 12 is a tone that has turned by a quarter at sample 3.
    const gr::sparse_isac::cfloat element = 1;
    gr::sparse_isac::cfloat samples[12];
    gr::sparse_isac::Modulator(12, 0, { 1 }, 1).process(&element, 1, samples);
    return std::abs(samples[3] - gr::sparse_isac::cfloat(0, 1)) > 1e-6f;
}
