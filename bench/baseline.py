"""gr-radar's flowgraphs. Each function returns milliseconds per CPI."""

from typing import Any

import numpy as np
from gnuradio import blocks, fft, gr, radar
from gnuradio import sparse_isac as si
from rig import TARGETS, Loop, captured, discard


def sent_bins(waveform: Any) -> np.ndarray:
    """The divisor for each FFT bin: huge where nothing is sent, which zeroes that bin."""
    num = waveform.numerology
    symbols = captured(si.Mapper(waveform, 1), width=num.subcarriers)
    bins = np.full((num.symbols, num.fft_size), 1e9, np.complex64)
    bins[:, (waveform.columns - num.subcarriers // 2) % num.fft_size] = symbols[:, waveform.columns]
    return bins


def map_only(
    waveform: Any, samples: np.ndarray, divisor: np.ndarray, cpis: int, sink: Any = None
) -> float:
    """From samples to a range-Doppler map, with no detection and buffers of two CPIs."""
    num = waveform.numerology
    size, symbols = num.fft_size, num.symbols
    source, sent = Loop(samples, cpis, tagged=True), Loop(divisor[None], cpis, tagged=True)
    before = [
        radar.ofdm_cyclic_prefix_remover_cvc(size, num.cp_samples),
        fft.fft_vcc(size, True, [], False),
    ]
    # Its division is input 0 over input 1.
    divide = radar.ofdm_divide_vcvc(size, size, [], 0)
    ranging = fft.fft_vcc(size, False, [], False)
    after = [
        radar.transpose_matrix_vcvc(size, symbols, "packet_len"),
        fft.fft_vcc(symbols, True, [], False),
        blocks.complex_to_mag_squared(symbols),
    ]
    for group, items in (([*before, divide, ranging], symbols), (after, size)):
        for block in group:
            block.set_min_output_buffer(0, 2 * items)
    top = gr.top_block()
    top.connect(source, *before, divide, ranging, *after, sink or discard(symbols, 4))
    top.connect(sent, (divide, 1))
    si.run(top)
    return source.ms_per_cpi() if sink is None else 0


def require_map_shows_targets(waveform: Any, samples: np.ndarray, divisor: np.ndarray) -> None:
    """A baseline that did not really make the map would flatter nobody."""
    num = waveform.numerology
    sink = blocks.vector_sink_f(num.symbols)
    map_only(waveform, samples, divisor, 1, sink)
    profile = np.reshape(sink.data(), (num.fft_size, num.symbols)).max(axis=1)
    range_m = profile.argmax() * 299_792_458 / (2 * num.sample_rate_hz)
    if min(abs(range_m - target.range_m) for target in TARGETS) > 1.3:
        raise RuntimeError(f"gr-radar's map peaks at {range_m:.1f} m, where no target is")


def simulator(waveform: Any, sent: np.ndarray, cpis: int) -> float:
    num = waveform.numerology
    source = Loop(sent[None], cpis, tagged=True)
    ranges, speeds = [t.range_m for t in TARGETS], [t.velocity_mps for t in TARGETS]
    echoes = radar.static_target_simulator_cc(
        ranges,
        speeds,
        [1e9] * 3,
        [0] * 3,
        [0],
        int(num.sample_rate_hz),
        num.carrier_hz,
        -10,
        True,
        False,
    )
    echoes.set_min_output_buffer(0, 2 * len(sent))
    top = gr.top_block()
    top.connect(source, echoes, discard())
    si.run(top)
    return source.ms_per_cpi(warm_up=4)  # Its buffers are shorter, and it is slow.
