"""Finds the symbols of someone else's CP-OFDM transmission, blindly, in a copy of it.

All of it rests on one fact: within a prefix, x[n + fft_size] is a copy of x[n].

| File | Job |
|---|---|
| `samples` | Reads the reference as a repeating signal of unit power |
| `sizes` | Proposes FFT sizes |
| `match` | Weighs the evidence that a sample is a copy |
| `placement` | Puts symbols where that evidence is |
| `fit` | Learns the prefix and the noise on an excerpt, and picks the FFT size |
| `lattice` | Counts symbol periods, long prefixes included |
| `symbols` | Measures each symbol, and from them the offset |
| `regular` | Takes evenly spaced symbols of a given size, whatever they carry |
| `coverage`, `diagnosis` | Refuse what the symbols do not explain, and say why |
| `find`, `result` | The steps in order, and their outcome |
"""

from .find import find_structure
from .result import Structure

__all__ = ["Structure", "find_structure"]
