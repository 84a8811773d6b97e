"""What the radio itself adds: the transmitter's LO leakage, IQ image and compression, and the
receiver's IQ image and DC offset. Beside strong leakage they would be the noise floor.

They belong to the hardware, so they are a few numbers that hold for every echo and every CPI.
The receiver's are undone on its samples. The transmitter's are put into what was sent:

    x + carrier + image conj(x) + x (a polynomial of |x|^2)
"""

import math

import numpy as np

from .. import kernels
from ..ofdm.modem import powers_of
from ..ofdm.reader import FrontEnd, Places, SymbolReader
from ..ofdm.transmission import Sent, Transmission, on_air, turned_rows
from .training import TrainingSet
from .tuning import TUNING

# The compression, as terms x L(|x|^2 / mean power). L are the Laguerre polynomials, here from
# the lowest power up, which makes the terms orthogonal to x and to each other for OFDM.
_COMPRESSION = np.array([[-2, 1, 0, 0], [6, -6, 1, 0], [-24, 36, -12, 1]])


class Distortion:
    def __init__(self, transmission: Transmission, backend: str) -> None:
        self._transmission, self._kernels = transmission, kernels.select(backend)
        num, self._mean_power = transmission.num, 0.0
        self._reader = SymbolReader(num, transmission.columns, transmission.gain, backend)
        self.front_end = FrontEnd()
        #: Of the transmitter's carrier, its image and the terms of its compression.
        self._amounts = np.zeros(2 + len(_COMPRESSION), complex)
        #: The sum of the correlations between the flaws' shapes, in each fit that found some.
        self._seen = np.zeros((2 + self._amounts.size,) * 2, complex)
        #: Of a waveform that is the same in each CPI: one to fill in, one plain, one all turned.
        self._kept: list[Sent] = []

    def distort(self, samples: np.ndarray, amounts: np.ndarray | None = None) -> np.ndarray:
        """Makes the transmitter's output of its input, in place."""
        amounts = self._amounts if amounts is None else amounts
        if amounts.any():
            gains = amounts[2:] @ _COMPRESSION + (1, 0, 0, 0)
            self._kernels.distort(
                samples, amounts[0], amounts[1], gains.tolist(), 1 / self._mean_power
            )
        return samples

    def applied(self, sent: Sent, cpi: int) -> Sent:
        """The elements as they left the transmitter. They hold until the next call."""
        transmission, lead = self._transmission, self._reader.advance
        if not self._amounts.any():
            return sent
        count, turned = (
            int(sent.bodies[-1]) + transmission.num.fft_size,
            turned_rows(transmission, cpi),
        )
        if not transmission.is_fixed:
            return self._read(sent, on_air(transmission, cpi, lead, count), turned)
        if not self._kept:
            plain, every = transmission.samples(-lead, lead + count), np.arange(len(sent.bodies))
            self._kept = [self._read(sent, plain.copy(), every[:0]) for _ in range(2)]
            self._kept.append(self._read(sent, 1j * plain, every))
        result, *kinds = self._kept
        for kind, rows in (
            zip(kinds, (transmission.stamp.rows, turned), strict=True) if transmission.stamp else ()
        ):
            result.elements[rows], result.divisors[rows] = kind.elements[rows], kind.divisors[rows]
        return result

    def _read(self, sent: Sent, samples: np.ndarray, turned: np.ndarray) -> Sent:
        elements = self._elements(self.distort(samples), sent.bodies)
        elements[turned] *= -1j
        return sent.distorted(elements, self._kernels)

    def _elements(self, samples: np.ndarray, bodies: np.ndarray) -> np.ndarray:
        places = Places(bodies + self._reader.advance, bodies, self._transmission.offset)
        return self._reader.read(samples, places)

    def train(
        self,
        training: TrainingSet,
        cpi: int,
        reader: SymbolReader,
        heard: np.ndarray,
        places: Places,
    ) -> bool:
        """Improves the numbers from what they still leave, and says whether it did. `reader`
        makes the training elements of the samples `heard`, at these `places`."""
        size, windows = self._transmission.num.fft_size, reader.windows(places.bodies)
        heard = np.nan_to_num(heard[windows.min() : windows.max() + size], posinf=0, neginf=0)
        places = places._replace(bodies=places.bodies - windows.min())
        sent = on_air(self._transmission, cpi, reader.advance, int(training.bodies[-1]) + size)
        self._mean_power = self._mean_power or float(powers_of(sent[sent != 0]).mean())
        shapes = [reader.read(flaw, places) for flaw in (np.ones_like(heard), heard.conj())]
        for unit in np.eye(self._amounts.size):
            added = self.distort(sent.copy(), unit) - sent
            shapes.append(training.static * self._elements(added, training.bodies))
        # A limit on each flaw keeps a term that hardly shows in these elements, as DC does under
        # a DC null, from being fitted to noise.
        sizes = [math.sqrt(powers_of(heard).mean()), 1, math.sqrt(self._mean_power), 1, 1, 1, 1]
        shapes, found = list(map(training.moving, shapes)), np.zeros(len(shapes), complex)
        held = TUNING.earlier_fits_weight * self._seen / max(np.abs(self._seen).max(), 1)
        # DC alone first. Nearly every radio has it, and it would carry the other terms in with it.
        for count in (1, len(shapes)):
            limits = TUNING.largest_flaw * np.array(sizes[:count])
            amounts, left, explained = training.fit(shapes[:count], limits, held[:count, :count])
            if training.is_worth(explained, count):
                training.residual, self._kept = left, []
                found[:count] += amounts
        if found[1:].any():
            units = np.array([shape.ravel() / (np.linalg.norm(shape) or 1) for shape in shapes])
            self._seen += units.conj() @ units.T
        self.front_end = FrontEnd(*(self.front_end + found[:2]).tolist())
        self._amounts += found[2:]
        return bool(found.any())
