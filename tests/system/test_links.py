"""Sensing on what links send, from samples: our own traffic, and other people's references."""

import gzip
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.model.numerology import symbol_edges
from rigs import ROOT, cli, detect, on_air, reports_of, source, split_ghosts, stream, write_sigmf
from scenes import C, figure, fisher_bound, gaussian, qam, rms, trials


def standard_prefixes(count, spacing_hz, fft_size):
    """TS 38.211, 5.3.1, in samples. LTE's are those of 15 kHz."""
    mu = round(np.log2(spacing_hz / 15e3))
    in_tc = 144 * 64 / 2**mu + 16 * 64 * (np.arange(count) % (7 * 2**mu) == 0)
    return in_tc * spacing_hz * fft_size / (480e3 * 4096)


@pytest.mark.parametrize(
    ("kind", "spacing_hz", "fft_size", "first_two"),
    [
        ("lte", 15e3, 2048, [160, 144]),
        ("nr", 15e3, 512, [40, 36]),
        ("nr", 30e3, 1024, [88, 72]),
        ("nr", 30e3, 4096, [352, 288]),
        ("nr", 60e3, 256, [26, 18]),
        ("nr", 120e3, 1024, [136, 72]),
    ],
)
def test_the_prefixes_are_the_standards(kind, spacing_hz, fft_size, first_two):
    num = si.Numerology(3.5e9, spacing_hz, 120, 112, fft_size, prefixes=kind)
    prefixes = np.diff(symbol_edges(num)) - fft_size
    assert prefixes[:2].tolist() == first_two
    assert prefixes.tolist() == standard_prefixes(112, spacing_hz, fft_size).tolist()
    waveform = si.Waveform(num, np.ones(120))
    samples = stream(si.Mapper(waveform, 1), si.Modulator(waveform))
    assert samples.size / num.sample_rate_hz == pytest.approx(8 * 15 / spacing_hz)
    for end, prefix in zip(np.cumsum(prefixes + fft_size), prefixes, strict=True):
        assert np.array_equal(
            samples[end - fft_size - prefix :][:prefix], samples[end - prefix : end]
        )


def modulated(values, size, prefixes, gaps=0):
    """The samples, and the start of each body. A unit element has the power of unit noise."""
    grid = np.zeros((len(values), size), complex)
    grid[:, np.arange(values.shape[1]) - values.shape[1] // 2] = values
    prefixes, gaps = (np.resize(each, len(grid)).astype(int) for each in (prefixes, gaps))
    bodies = np.fft.ifft(grid, norm="ortho")
    parts = [
        np.r_[np.zeros(g), b[size - p :], b] for b, p, g in zip(bodies, prefixes, gaps, strict=True)
    ]
    return np.concatenate(parts), np.cumsum(prefixes + gaps + size) - size


def echoed(rng, sent, rate_hz, carrier_hz, paths, noise=1.0):
    """Each (range_m, velocity_mps, snr_db), by a phase ramp on one long FFT."""
    padded = np.r_[sent, np.zeros(2000)]
    spectrum, n, f = np.fft.fft(padded), np.arange(padded.size), np.fft.fftfreq(padded.size)
    received = noise * gaussian(rng, n.size)
    for range_m, velocity_mps, snr_db in paths:
        late = np.fft.ifft(spectrum * np.exp(-2j * np.pi * f * (200 + 2 * range_m / C * rate_hz)))
        turns = rng.random() + 2 * velocity_mps * carrier_hz / C * n / rate_hz
        received += 10 ** (snr_db / 20) * late * np.exp(2j * np.pi * turns)
    return received


def replayed(sent, received, rate_hz, carrier_hz, *flags):
    rx, tx = (
        write_sigmf(name, 0.1 * x / x.std(), rate_hz, carrier_hz)
        for name, x in (("rx", received), ("tx", sent))
    )
    return reports_of("replay", rx, "--reference", tx, "--false-alarms", 1e-4, *flags)


def scheduled(rng, count):
    granted = np.kron(rng.random((count // 7, 8)) < 0.4, np.ones((7, 12)))
    return qam(rng, 64, count, 96) * granted


def packet_gaps(rng, count):
    """Packets of 8 symbols at random times, seven of them in each 112 symbol periods."""
    gaps = np.zeros((count // 8, 8), int)
    shares = rng.dirichlet(np.ones(7), count // 56)
    gaps[1:, 0] = (200 + np.ravel([rng.multinomial(56 * 144 - 1400, p) for p in shares]))[:-1]
    return gaps.ravel()


# The carrier, the spacing, the FFT size; and for so many symbols, their values, prefixes and gaps.
LINKS = {
    "256-QAM": (700e6, 15e3, 128, lambda rng, n: (qam(rng, 256, n, 96), 9, 0)),
    "DFT-spread": (
        3.5e9,
        30e3,
        128,
        lambda rng, n: (np.fft.fft(qam(rng, 4, n, 96), norm="ortho"), 9, 0),
    ),
    "NR at 30 kHz": (
        3.5e9,
        30e3,
        128,
        lambda rng, n: (scheduled(rng, n), standard_prefixes(n, 30e3, 128), 0),
    ),
    "NR at 120 kHz": (
        28e9,
        120e3,
        128,
        lambda rng, n: (scheduled(rng, n), standard_prefixes(n, 120e3, 128), 0),
    ),
    "packets": (
        5.2e9,
        156.25e3,
        128,
        lambda rng, n: (qam(rng, 16, n, 96), 16, packet_gaps(rng, n)),
    ),
}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("cpis", "most"), [(40, 1.35), pytest.param(600, 1.1, marks=pytest.mark.long)]
)
def test_a_replay_is_at_the_bound_with_honest_error_bars(link, cpis, most):
    """The limits allow for the scatter of so many trials."""
    (carrier_hz, spacing_hz, size, make), rng = LINKS[link], np.random.default_rng(1)
    values, prefixes, gaps = make(rng, 56 * len(trials(cpis)))
    values[::56, :12] = 1  # No CPI is empty.
    sent, bodies = modulated(values, size, prefixes, gaps)
    rate_hz, num = spacing_hz * size, si.Numerology(carrier_hz, spacing_hz, 96, 56)
    range_m, velocity_mps = 6.3 * C / 2 / rate_hz, 0.04 * spacing_hz * C / 2 / carrier_hz
    received = echoed(rng, sent, rate_hz, carrier_hz, [(0, 0, 20), (range_m, velocity_mps, -8)])
    reports = replayed(sent, received, rate_hz, carrier_hz, "--symbols", 56 + 56 * np.any(gaps))
    found = [report["targets"][0] for report in reports if len(report["targets"]) == 1]
    assert len(found) >= 0.97 * len(reports) > 0.9 * cpis
    errors = np.array([(t["range_m"] - range_m, t["velocity_mps"] - velocity_mps) for t in found])
    bars = np.array([(t["range_std_m"], t["velocity_std_mps"]) for t in found])
    parts = zip(*(np.split(x, len(values) // 56) for x in (values, bodies)), strict=True)
    bounds = [fisher_bound(num, abs(v) ** 2, b / rate_hz, -8) for v, b in parts]
    ratios = np.sqrt(np.mean(errors**2, axis=0) / np.mean(np.square(bounds), axis=0))
    figure(
        f"{link} on samples: {ratios.round(2)} of the bound, {rms(errors / bars):.2f} of the bar"
    )
    assert ratios.max() < most and 1 / most < rms(errors / bars) < most


def ofdm_tx(rng, rolloff):
    chain = (
        blocks.vector_source_b(rng.integers(0, 256, 96 * 60).tolist()),
        blocks.stream_to_tagged_stream(1, 1, 96, "length"),
        digital.ofdm_tx(packet_length_tag_key="length", bps_payload=2, rolloff=rolloff),
    )
    return stream(*chain).astype(complex) / 8


def with_preambles(rng):
    """Each packet opens with 2.3 symbols' length of a short repeated pattern."""
    parts = []
    for _ in range(40):
        parts += [np.zeros(rng.integers(200, 900)), np.resize(qam(rng, 4, 16), 184)]
        parts += [modulated(qam(rng, 16, 14, 52), 64, 16)[0]]
    return np.concatenate(parts)


def plain(rng):
    return modulated(qam(rng, 16, 600, 52), 64, 16)[0]


def off_carrier(x):
    return x * np.exp(2j * np.pi * 0.13 / 64 * np.arange(x.size))


# What was on the air, and the reference.
REFERENCES = {
    "stock ofdm_tx": lambda rng: 2 * [ofdm_tx(rng, 0)],
    "a roll-off of 4": lambda rng: 2 * [ofdm_tx(rng, 4)],
    "preambles": lambda rng: 2 * [with_preambles(rng)],
    "an offset in both": lambda rng: 2 * [off_carrier(plain(rng))],
    "an offset in the reference": lambda rng: (x := plain(rng), off_carrier(x)),
    "heard at 15 dB": lambda rng: (x := plain(rng), x + x.std() * 0.178 * gaussian(rng, x.size)),
}


def assert_echo_alone(reports, least):
    pairs = [split_ghosts(report, 60, 50, (2, 5)) for report in reports]
    assert len(pairs) >= least and all(found and not ghosts for found, ghosts in pairs), pairs


@pytest.mark.parametrize("kind", REFERENCES)
def test_a_reference_of_any_kind(kind):
    rng = np.random.default_rng(2)
    sent, reference = REFERENCES[kind](rng)
    received = echoed(rng, sent, 20e6, 24e9, [(0, 0, 25), (60, 50, 5)])
    assert_echo_alone(replayed(reference, received, 20e6, 24e9, "--symbols", 150), 3)


def test_real_wifi_packets_as_the_reference(measured):
    sent = np.fromfile(measured / "dot11a_6mbps.sc16", "<i2").astype(float).view(complex)
    sent /= sent.std()
    received = echoed(np.random.default_rng(3), sent, 20e6, 24e9, [(0, 0, 25), (60, 50, 0)])
    assert_echo_alone(replayed(sent, received, 20e6, 24e9), 1)


@pytest.mark.parametrize("hold_range", [False, True])
@pytest.mark.parametrize("estimator", [si.ZeroFillEstimator, si.RefinedEstimator])
@pytest.mark.parametrize("snr_db", [-15, 0, 20])
def test_velocity_on_an_allocation_off_the_centre(snr_db, estimator, hold_range):
    num = si.Numerology(3.5e9, 120e3, 1000, 256, cp_samples=72)
    waveform = si.Waveform(num, np.arange(1000) >= 800)
    channel = si.TargetChannel(waveform, [si.Target(40, 30, snr_db)], hold_range=hold_range)
    chain = si.Mapper(waveform, 3), si.Modulator(waveform), channel, si.Demodulator(waveform)
    for report in detect(*chain, estimator(waveform)):
        target = report["targets"][0]
        assert abs(target["velocity_mps"] - 30) < 4 * target["velocity_std_mps"]


NR = si.Numerology(3.5e9, 30e3, 120, 140, 128, prefixes="nr")
TRAFFIC = si.Waveform(NR, np.ones(120), "data", tdd="DDDSU", scheduler=si.Scheduler(0.4, seed=1))


def grids(mapper, cpis):
    values = stream(source(np.ones(120 * 140 * cpis) * 1j), mapper, width=120)
    return values.reshape(-1, 140, 120)[:cpis] != 0


def test_the_scheduler_grants_whole_resource_blocks_and_tdd_silences_the_uplink():
    used = grids(si.Mapper(TRAFFIC, 30), 30).reshape(30, 2, 5, 14, 10, 12)
    assert not used[:, :, 4].any() and not used[:, :, 3, 10:].any() and used[:, :, 3, 0].any()
    downlink = used[:, :, :3]
    assert np.array_equal(downlink.all(axis=(3, 5)), downlink.any(axis=(3, 5)))
    assert downlink.mean() == pytest.approx(0.4, abs=0.04) and (used[0] != used[1]).any()
    assert np.array_equal(grids(si.Mapper(TRAFFIC, 2), 2).ravel(), used[:2].ravel())


@pytest.mark.parametrize(
    ("message", "columns"),
    [
        ({"load": 1.0}, range(120)),
        ([3, 50, 51], [3, 50, 51]),
        ({"kind": "comb", "step": 7}, range(0, 120, 7)),
    ],
)
def test_a_message_changes_the_allocation(message, columns):
    top, mapper = gr.top_block(), si.Mapper(replace(TRAFFIC, pilots="qpsk", tdd=None))
    sink, deadline = blocks.vector_sink_c(120), time.monotonic() + 10
    top.connect(mapper, blocks.keep_one_in_n(8 * 120, 9999), sink)
    top.msg_connect(blocks.message_strobe(pmt.to_pmt(message), 1), "strobe", mapper, "allocation")
    top.start()
    while len(sink.data()) < 10 * 120 and time.monotonic() < deadline:
        time.sleep(0.01)
    top.stop()
    top.wait()
    assert np.flatnonzero(sink.data()[-120:]).tolist() == list(columns)


def test_the_payload_survives_a_scheduler():
    waveform = replace(TRAFFIC, mask=np.arange(120) % 3 == 0, pilots="qpsk", payload=True)
    payload = qam(np.random.default_rng(4), 16, 20_000)
    chain = si.Mapper(waveform), si.Modulator(waveform), si.Demapper(waveform)
    np.testing.assert_allclose(stream(source(payload), *chain)[:20_000], payload, atol=0.06)


def test_sensing_on_the_payload_too_gains_7_db():
    num, bars = si.Numerology(3.5e9, 60e3, 200, 128, cp_samples=18), []
    fifth = si.Waveform(num, np.arange(200) % 5 == 2, "data", payload=True)
    for waveform in (fifth, replace(fifth, sense_payload=True)):
        options = {"remove_static": True}
        reports, _ = on_air(waveform, [si.Target(60, 30, -5)], 8, options, "64qam", leakage_db=20)
        bars.append(np.mean([report["targets"][0]["velocity_std_mps"] for report in reports]))
    assert 20 * np.log10(bars[0] / bars[1]) == pytest.approx(7, abs=0.4)


@pytest.mark.parametrize("flags", [[], ["--no-timestamps"]])
def test_live_traffic_is_sensed_and_its_recording_replays(flags):
    text = (ROOT / "examples/nr.toml").read_text().replace("symbols = 560", "symbols = 280")
    Path("nr.toml").write_text(text)
    command = "live", "--device", "emulated", "--scene", "nr.toml", "--cpis", 5, "--record", "r"
    live = reports_of(*command, *flags)
    assert len(live) == 5 and all(split_ghosts(report, 90, 14)[0] for report in live)
    assert reports_of("replay", "r.sigmf-meta") == live
    Path("r.sent").unlink()
    assert ".sent file" in cli("replay", "r.sigmf-meta", status=2).stderr


def test_a_wrong_sample_type_or_an_archive_is_named():
    rng = np.random.default_rng(5)
    sent = 0.1 * plain(rng)
    tx = write_sigmf("tx", sent, 20e6, 24e9)
    (3000 * sent).view(float).astype("<i2").tofile("rx.dat")
    raw = "--rate", 20e6, "--carrier-hz", 24e9, "--reference", tx
    assert "--datatype" in cli("replay", "rx.dat", *raw, status=1).stderr
    Path("rx.gz").write_bytes(gzip.compress(sent.astype(np.complex64).tobytes()))
    assert "gzip" in cli("replay", "rx.gz", *raw, status=2).stderr
