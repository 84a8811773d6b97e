"""What the radio itself adds: the transmitter's image, carrier and compression, and the
receiver's image and DC offset. Beside strong leakage they would be the noise floor.

They belong to the hardware, so they are a few numbers that hold for every echo and every CPI.
The receiver's are undone on its samples. The transmitter's are put into what was sent.
"""

import math
from collections.abc import Callable

import numpy as np

from ..ofdm.modem import powers_of
from ..ofdm.reader import FrontEnd
from .cancelling import Sample
from .measured import Measured

# The compression, as terms x L(|x|^2 / mean power). L are the Laguerre polynomials, here from
# the highest power down, which makes the terms orthogonal to x and to each other for OFDM.
_COMPRESSION = np.array([[0, 0, 1, -2], [0, 1, -6, 6], [1, -12, 36, -24]], np.float32)
# As a share of the signal.
_LARGEST_FLAW = 0.1
# An offset is taken out if it is this share of what moves on its subcarrier. Noise on so many
# elements gives that once in 10 000 times.
_LEAST_DC_SHARE, _LEAST_DC_ELEMENTS = 0.5, 14


class Distortion:
    def __init__(self) -> None:
        self._mean_power = np.float32(0)
        self.front_end = FrontEnd()
        #: The amounts of the transmitter's carrier, its image and the terms of its compression.
        self._amounts = np.zeros(2 + len(_COMPRESSION), np.complex64)

    @property
    def bends_what_is_sent(self) -> bool:
        return bool(self._amounts.any())

    def added(self, sent: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
        """What the transmitter adds to these samples."""
        carrier, image, *terms = self._amounts if amounts is None else amounts
        added = image * sent.conj() + carrier
        if any(terms):
            powers = powers_of(sent) / self._mean_power
            # Horner's rule in place, since np.polyval would work in double precision.
            gains = np.zeros_like(sent)
            for coefficient in (np.array(terms) @ _COMPRESSION).tolist():
                gains *= powers
                gains += coefficient
            added += sent * gains
        return added

    def learn_dc(self, measured: Measured, rows: np.ndarray, shape: np.ndarray) -> bool:
        """The receiver's DC offset alone, before its subcarrier can be taken for a jammed one.

        `shape` is what an offset of 1 adds to those rows of the channel.
        """
        weights = measured.weights[rows]
        column = int((weights * powers_of(shape)).sum(axis=0).argmax())
        weights, channel, shape = (
            weights[:, column],
            measured.channel[rows, column],
            shape[:, column].copy(),  # OpenBLAS 0.3.21 reads past a strided complex vector.
        )
        if np.count_nonzero(weights) < _LEAST_DC_ELEMENTS:
            return False
        # An echo is constant once what was sent is divided out, and the offset is not.
        channel, shape = (values - weights @ values / weights.sum() for values in (channel, shape))
        size, overlap = (
            float(weights @ powers_of(shape)),
            complex(weights @ (channel * shape.conj())),
        )
        if not abs(overlap) ** 2 > _LEAST_DC_SHARE * size * float(weights @ powers_of(channel)):
            return False
        self.front_end = self.front_end._replace(dc=self.front_end.dc + overlap / size)
        return True

    def learn(
        self,
        sample: Sample,
        sent: np.ndarray,
        read_sent: Callable[[np.ndarray], np.ndarray],
        received: np.ndarray,
        read_received: Callable[[np.ndarray], np.ndarray],
    ) -> bool:
        """Improves the numbers from what they still leave, and says whether it did.

        The two readers turn samples like `sent`, or like `received`, into the sample's elements.
        """
        self._mean_power = self._mean_power or powers_of(sent[sent != 0]).mean()
        of_receiver = [read_received(np.ones_like(received)), read_received(received.conj())]
        units = np.eye(self._amounts.size, dtype=np.complex64)
        of_transmitter = [sample.still * read_sent(self.added(sent, unit)) for unit in units]
        shapes = [sample.moving(shape) for shape in (*of_receiver, *of_transmitter)]
        # A limit on each flaw keeps a term that hardly shows in these
        # elements, as DC does under a DC null, from being fitted to noise.
        heard = math.sqrt(powers_of(received).mean())
        limits = np.array([heard, 1, math.sqrt(self._mean_power), *np.ones(len(units) - 1)])
        amounts, left, explained = sample.fit(shapes, _LARGEST_FLAW * limits)
        if not sample.is_worth(explained, len(shapes)):
            return False
        sample.left = left
        self.front_end = FrontEnd(*(self.front_end + amounts[:2]).tolist())
        self._amounts += amounts[2:].astype(np.complex64)
        return True
