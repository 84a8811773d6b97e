"""OFDM: modulating, demodulating, equalising, and reading someone else's waveform."""
