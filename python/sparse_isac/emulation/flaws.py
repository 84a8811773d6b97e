"""What a real radio and its surroundings do to a signal, and the figures of some models."""

from dataclasses import dataclass, replace
from typing import Any

from ..model.checks import choice, flag, real, shown, store_fields, whole

# Several times the worst crystal in a radio. The resampler's margin is sized for it.
MAX_CLOCK_PPM = 200
# Each echo is rendered on its own, so a room costs as much as so many targets.
_MOST_ECHOES = 200

_LIMITS = {
    "offset_hz": (-1e9, 1e9),
    "clock_ppm": (-MAX_CLOCK_PPM, MAX_CLOCK_PPM),
    "phase_noise_deg": (0, 90),
    "phase_noise_hz": (1, 1e8),
    "turn_on_s": (0, 1),
    "interference_share": (1e-6, 1),
    "interference_s": (1e-6, 1),
    "room_db": (-100, 150),
    "channel_gain_db": (0, 20),
    "leakage_deg": (-90, 90),
}
# These may also be None.
_OPTIONAL_LIMITS = {
    "tx_image_dbc": (-150, -6),
    "rx_image_dbc": (-150, -6),
    "lo_leakage_dbc": (-150, 0),
    # Even a hard limiter distorts OFDM by only -5.6 dB.
    "evm_db": (-80, -10),
    "interference_db": (-100, 150),
    "spur_db": (-100, 150),
    "spur_hz": (-1e9, 1e9),
}


@dataclass(frozen=True)
class Flaws:
    """The flaws of an emulated radio. All are off by default; None turns a level off.

    offset_hz: the received carrier lies this far above the receiver's. The sample clock stays.
    clock_ppm: the receiver's oscillator is this much faster than the transmitter's. It takes
        more samples, counts `rx_time` by them, and sees the carrier lower by the same share.
    phase_noise_deg: RMS, of both ends' synthesisers together; each has half of its power.
    phase_noise_hz: their loop bandwidth. The spectrum is flat within, and falls 20 dB a decade.
    tx_image_dbc, rx_image_dbc: each mixer's IQ imbalance, as its mirror image in dBc.
    lo_leakage_dbc: the transmitter's own carrier, in dB against the mean power that it sends.
    evm_db: the amplifier's compression, as the distortion in dB of a signal with Gaussian samples.
    turn_on_s: seconds until the amplifier has 99% of its gain, at a burst and after a pause.
    bits: of the receiver's converter, in I and in Q.
    interference_db: a neighbour's white packets, in dB over the noise while one lasts.
    interference_share, interference_s: their share of the time, and the seconds that each lasts.
    spur_db: a steady tone in the receiver, in dB over the noise of one element.
    spur_hz: its distance from the carrier; by default 0.137 of the sample rate.
    room: how many still echoes there are, out to a quarter beyond the cyclic prefix.
    room_db: the SNR per element of the strongest. They fall with range.
    swaying: how many of them sway, by 1 to 4 mm at about 1 Hz.
    channel_gain_db: each further receive channel's gain lies within this many dB of the first's.
    leakage_deg: the direction that the leakage reaches several antennas from, in degrees.
    stays_late: a late burst's samples are thrown away no faster than they would be sent, so the
        stream stays late until some are left out.
    """

    offset_hz: float = 0.0
    clock_ppm: float = 0.0
    phase_noise_deg: float = 0.0
    phase_noise_hz: float = 100e3
    tx_image_dbc: float | None = None
    rx_image_dbc: float | None = None
    lo_leakage_dbc: float | None = None
    evm_db: float | None = None
    turn_on_s: float = 0.0
    bits: int | None = None
    interference_db: float | None = None
    interference_share: float = 0.05
    interference_s: float = 200e-6
    spur_db: float | None = None
    spur_hz: float | None = None
    room: int = 0
    room_db: float = 20.0
    swaying: int = 0
    channel_gain_db: float = 0.0
    leakage_deg: float = 0.0
    stays_late: bool = False

    def __post_init__(self) -> None:
        for name, limits in (_LIMITS | _OPTIONAL_LIMITS).items():
            if name in _LIMITS or getattr(self, name) is not None:
                store_fields(self, **{name: real(name, getattr(self, name), *limits)})
        store_fields(
            self,
            bits=None if self.bits is None else whole("bits", self.bits, 2, 24),
            stays_late=flag("stays_late", self.stays_late),
            room=whole("room", self.room, 0, _MOST_ECHOES),
            swaying=whole("swaying", self.swaying, 0, _MOST_ECHOES),
        )
        if self.swaying > self.room:
            raise ValueError(f"swaying is {self.swaying}, but room has only {self.room} echoes")

    @staticmethod
    def of(model: str, **changes: Any) -> "Flaws":
        """Those of a b210, x310, n320, x410, pluto or lime, with any fields changed."""
        return replace(MODELS[choice("flaws", model, MODELS)], **changes)


def _model(
    image_dbc: float, lo_leakage_dbc: float, phase_noise_deg: float, evm_db: float, bits: int
) -> Flaws:
    return Flaws(
        phase_noise_deg=phase_noise_deg,
        tx_image_dbc=image_dbc,
        rx_image_dbc=image_dbc,
        lo_leakage_dbc=lo_leakage_dbc,
        evm_db=evm_db,
        # A guess for all. srsLTE pads its bursts by 400 to 600 us to be safe from it.
        turn_on_s=100e-6,
        bits=bits,
        channel_gain_db=0.5,  # A guess too.
    )


# A radio that both sends and receives has one oscillator, so none has a clock offset.
MODELS = {
    # From the data sheets of the B210 and of its AD9361, whose EVM this is at best.
    "b210": _model(image_dbc=-35, lo_leakage_dbc=-50, phase_noise_deg=1.5, evm_db=-40, bits=12),
    # In a public capture the leakage's phase moves by 1.5 mrad from symbol to symbol, which
    # this phase noise gives at 120 kHz. Image, LO leakage and EVM are guesses.
    "x310": _model(image_dbc=-35, lo_leakage_dbc=-45, phase_noise_deg=0.15, evm_db=-40, bits=14),
    # Guesses, but for the bits. An X410 mixes digitally, and so has next to no image.
    "n320": _model(image_dbc=-40, lo_leakage_dbc=-45, phase_noise_deg=0.3, evm_db=-40, bits=14),
    "x410": _model(image_dbc=-70, lo_leakage_dbc=-70, phase_noise_deg=0.3, evm_db=-40, bits=12),
    # A guess: the B210's figures, since its chip is of the same family.
    "pluto": _model(image_dbc=-35, lo_leakage_dbc=-50, phase_noise_deg=1.5, evm_db=-40, bits=12),
    # Guesses, but for the bits.
    "lime": _model(image_dbc=-35, lo_leakage_dbc=-40, phase_noise_deg=1.5, evm_db=-35, bits=12),
}


def checked_flaws(flaws: Flaws | str | None) -> Flaws:
    if isinstance(flaws, str):
        return Flaws.of(flaws)
    if not isinstance(flaws, Flaws | None):
        raise ValueError(f"flaws is {shown(flaws)}; it must be a Flaws, a model's name or None")
    return flaws or Flaws()


# From the source of their common transmit core.
MODELS |= {name: replace(MODELS[name], stays_late=True) for name in ("x310", "n320", "x410")}
