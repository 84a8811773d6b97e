"""OFDM radar on sparse, non-uniform resources, for GNU Radio 3.10."""

from .estimators import estimate
from .model.allocation import allocate
from .model.bounds import crlb
from .model.coarray import hole_probability
from .model.numerology import Numerology
