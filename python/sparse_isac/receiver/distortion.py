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

# The compression, as terms x L(|x|^2 / mean power). L are the Laguerre polynomials, here from
# the highest power down, which makes the terms orthogonal to x and to each other for OFDM.
_COMPRESSION = np.array([[0, 0, 1, -2], [0, 1, -6, 6], [1, -12, 36, -24]], np.float32)
# As a share of the signal.
_LARGEST_FLAW = 0.1


class Distortion:
    def __init__(self, mean_power: float) -> None:
        """`mean_power` is that of the samples that are sent."""
        self._mean_power = np.float32(mean_power)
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
            added += sent * np.polyval(np.array(terms) @ _COMPRESSION, powers)
        return added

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
