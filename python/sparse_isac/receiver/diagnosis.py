"""Why there is no lock, from what the receiver has seen."""

from dataclasses import dataclass

import numpy as np

from .acquisition import Acquisition

_SAMPLES_LOOKED_AT = 4096
# Beyond this share of the sample rate, a radio's filters begin to cut the band.
_FAR_OFFSET = 0.05


@dataclass
class Evidence:
    """What the block has noticed of its inputs."""

    samples: int = 0
    has_signal: bool = False
    has_numbers: bool = False
    lacks_sent: bool = False

    def look_at(self, samples: np.ndarray) -> None:
        if not self.has_signal:
            some = samples[:: max(len(samples) // _SAMPLES_LOOKED_AT, 1)]
            finite = np.isfinite(some)
            self.has_numbers |= bool(finite.any())
            self.has_signal = bool(some[finite].any())


def cause_of_no_lock(
    acquisition: Acquisition, evidence: Evidence, cpi_samples: int, rate_hz: float
) -> str:
    status, searcher = acquisition.status, acquisition.searcher
    if evidence.samples < cpi_samples:
        return f"only {evidence.samples} samples have come, and one CPI takes {cpi_samples}"
    if not evidence.has_signal:
        whose = "the first antenna's" if len(acquisition.chains) > 1 else "the"
        return f"{whose} samples are all {'zero' if evidence.has_numbers else 'NaN or Inf'}"
    if evidence.lacks_sent:
        return (
            "this waveform differs in each CPI, so connect the mapper's sent port to the aligner's"
        )
    if acquisition.failed_pair is not None:
        transmitter, antenna = acquisition.failed_pair
        sender = f" from transmitter {transmitter}" * (transmitter > 0)
        return (
            f"the first antenna has the signal, and antenna {antenna} (counting from 0) has no "
            f"leakage path{sender} or is damaged. Check its cable and its gain, and that all "
            "channels begin at the same time. A strong echo beside the antennas can also cancel "
            "that path"
        )
    if searcher.is_mirrored:
        return (
            "the spectrum is mirrored: I and Q are swapped, or a converter inverts the band. Swap "
            "them back, or conjugate the samples"
        )
    if (
        acquisition.failed_checks
        and abs(offset_hz := (searcher.matched_offset or 0) * rate_hz) > _FAR_OFFSET * rate_hz
    ):
        return (
            f"the signal is there at a frequency offset of {offset_hz / 1e3:+.0f} kHz, and cannot "
            "be held. Tune the receiver by that much"
        )
    if status.clipped:
        return "the receiver clips: lower the gains"
    if status.late_bursts or status.underflows:
        return (
            "the samples reach the radio too late to be sent (late bursts or underflows). Lower "
            "the rate, or free the computer and its link to the radio"
        )
    if acquisition.epoch is not None and evidence.samples < acquisition.epoch + cpi_samples:
        return "the stream is too short: it ends before the first CPI has been sent"
    if acquisition.has_unchecked_match:
        return "the signal is there, but the stream is too short to hold a whole CPI of it"
    if acquisition.failed_checks > 1 or (acquisition.failed_checks and status.overflows):
        return (
            "the signal is there, but no CPI has a steady path through half of its symbols. "
            "Samples are being lost, the interference is heavy, or the oscillator wanders"
        )
    return (
        "no steady leakage path of this waveform was found. Check the cabling, the gains and the "
        "waveform"
    )
