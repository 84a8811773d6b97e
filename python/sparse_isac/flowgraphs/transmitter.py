"""The start that all flowgraphs share: a mapper, with random data where the waveform takes any."""

from itertools import pairwise
from typing import Any

from ..blocks.mapper import Mapper
from ..blocks.random_data import RandomData
from ..model.waveform import Waveform
from .receiver import connect_antennas


def connect_transmitters(top: Any, waveform: Waveform, *chain: Any) -> None:
    for source, sink in pairwise(chain):
        connect_antennas(top, source, sink, waveform.transmitters)


def fed_mapper(top: Any, waveform: Waveform, cpis: int, modulation: str) -> Mapper:
    mapper = Mapper(waveform, cpis)
    for port in range(waveform.streams_data + waveform.payload):
        top.connect(RandomData(modulation, [waveform.pilot_seed, port]), (mapper, port))
    return mapper
