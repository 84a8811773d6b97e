#include <gnuradio/sparse_isac/ofdm.h>

int main()
{
    // One element on bin 1 of 12 is a tone that has turned by a quarter at sample 3.
    const gr::sparse_isac::cfloat element = 1;
    gr::sparse_isac::cfloat samples[12];
    gr::sparse_isac::Modulator(12, 0, { 1 }, 1).process(&element, 1, samples);
    return std::abs(samples[3] - gr::sparse_isac::cfloat(0, 1)) > 1e-6f;
}
