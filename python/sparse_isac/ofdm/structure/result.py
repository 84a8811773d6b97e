"""The structure of a CP-OFDM reference."""

from dataclasses import dataclass

import numpy as np

# Noise below the rounding of 8-bit samples is not worth a word.
_CLEAN_SNR_DB = 45.0
# An offset beyond this many subcarriers is told as a half-subcarrier shift and a remainder.
_NEARER_HALF = 0.4


@dataclass(frozen=True, eq=False)
class Structure:
    """Where the symbols are in one repeat of a reference. Lengths are in samples."""

    fft_size: int
    #: The shortest prefix.
    cp_samples: int
    #: The tail of the prefix that is a true copy: less than all of it if symbols are windowed.
    clean_samples: int
    #: (symbols,) int64, rising: the first sample after the prefix of each symbol that is sent.
    #: x[b - clean_samples : b + fft_size] is cyclic, and may wrap around the reference's ends.
    bodies: np.ndarray
    #: The mean period of adjoining symbols.
    period_samples: float
    #: (symbols,) float: each symbol's place in periods from the first, silent ones included.
    #: Whole numbers along one lattice, and fractional across the gaps between packets.
    slots: np.ndarray
    #: The same count to the first symbol of the next repeat.
    slots_per_repeat: float
    #: In (-0.5, 0.5]: x[n + fft_size] = x[n] exp(j 2 pi offset_subcarriers) in a prefix.
    offset_subcarriers: float
    #: The reference's own noise per sample, in its own units.
    noise_power: float
    #: The mean power of the symbols, noise included, in the same units; 0 if not measured.
    symbol_power: float = 0.0
    #: The longer prefix, which comes once in `long_cp_every` symbols; both 0 if there is none.
    long_cp_samples: int = 0
    long_cp_every: int = 0
    #: How many preambles or cut symbols were left out.
    left_out: int = 0

    def describe(self, sample_rate_hz: float) -> str:
        """One line for the user, with only what applies."""
        spacing_hz = sample_rate_hz / self.fft_size
        parts = [f"FFT {self.fft_size} ({spacing_hz / 1e3:.6g} kHz spacing)"]
        parts.append(f"prefix {self.cp_samples}" if self.cp_samples else "no prefix")
        if self.long_cp_every:
            parts[-1] += f" ({self.long_cp_samples} once in {self.long_cp_every} symbols)"
        if self.clean_samples < self.cp_samples:
            parts.append(f"windowed ({self.clean_samples} prefix samples are clean)")
        offset = self.offset_subcarriers
        if abs(offset) > _NEARER_HALF:
            parts.append("half-subcarrier shift")
            offset -= np.copysign(0.5, offset)
        if offset:
            parts.append(f"carrier offset {round(offset * spacing_hz, 1):+.7g} Hz")
        parts.append(_counted(self.bodies.size, "symbol"))
        steps = np.diff(self.slots)
        if breaks := np.count_nonzero(np.abs(steps - np.rint(steps)) * self.period_samples > 1.5):
            parts[-1] += f" in {breaks + 1} packets"
        if self.left_out:
            parts.append(f"{_counted(self.left_out, 'preamble')} left out")
        if 0 < self.noise_power < self.symbol_power:
            snr_db = 10 * np.log10(self.symbol_power / self.noise_power - 1)
            if snr_db < _CLEAN_SNR_DB:
                parts.append(f"own SNR {snr_db:.0f} dB")
        return ", ".join(parts)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
