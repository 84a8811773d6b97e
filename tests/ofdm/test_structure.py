"""Finding the symbols of someone else's CP-OFDM, blindly."""

import tracemalloc

import numpy as np
import pytest
from gnuradio import blocks, digital, gr
from gnuradio.sparse_isac.ofdm.structure import find_structure


def find(x, **flags):
    x = np.asarray(x, np.complex64)

    def read(first, count):
        assert 0 <= first <= first + count <= x.size
        return x[first : first + count]

    return find_structure(read, x.size, **flags)


def noise(rng, count):
    return rng.standard_normal((count, 2)).view(complex)[:, 0] / 2**0.5


def qam(rng, *shape, order=16):
    levels = np.arange(1 - order**0.5, order**0.5, 2)
    return (rng.choice(levels, shape) + 1j * rng.choice(levels, shape)) / (
        2 * (order - 1) / 3
    ) ** 0.5


def ofdm(values, size, prefixes, shift=0.0):
    """The samples of (symbols, subcarriers) around DC, and the bodies of those not empty."""
    grid = np.zeros((len(values), size), complex)
    grid[:, np.arange(values.shape[1]) - values.shape[1] // 2] = values
    prefixes = np.resize(prefixes, len(grid))
    times = [np.arange(-prefix, size) for prefix in prefixes]
    bodies = np.fft.ifft(grid) * size / values.shape[1] ** 0.5
    x = [b[n] * np.exp(2j * np.pi * shift * n / size) for b, n in zip(bodies, times, strict=True)]
    return np.concatenate(x), (np.cumsum(prefixes + size) - size)[values.any(axis=1)]


def received(rng, x, snr_db):
    return x + noise(rng, x.size) * (np.mean(abs(x[x != 0]) ** 2) / 10 ** (snr_db / 10)) ** 0.5


def turned(x, subcarriers, size):
    return x * np.exp(2j * np.pi * subcarriers / size * np.arange(x.size))


# Each kind gives the samples, the bodies, the FFT size and the prefix.


def plain(rng, symbols=40):
    size = int(2 ** rng.uniform(4, 11))
    prefix = max(2, int(size * 2 ** rng.uniform(-5, -1)))
    values = qam(rng, symbols, size * 3 // 4, order=rng.choice([4, 16, 256]))
    return *ofdm(values, size, prefix), size, prefix


def short(rng):
    return plain(rng, 8)


def sparse(rng):
    return *ofdm(qam(rng, 60, 200) * (rng.random(200) < 0.3), 256, 18), 256, 18


def standard_prefixes(size, scale):
    return [size * (9 + scale) // 128] + [size * 9 // 128] * (7 * scale - 1)


def scheduled(rng):
    """LTE or NR under a resource-block scheduler, with empty symbols and a TDD gap."""
    size, scale = int(rng.choice([128, 256, 512, 1024])), int(rng.choice([1, 2, 4, 8]))
    width = size // 21
    used = rng.random((8, width)) < rng.choice([0.05, 0.3, 1])
    used[[0, 1, 7], rng.integers(width, size=3)] = True
    used[4] = False
    used = np.kron(used, np.ones((14, 12))) * (rng.random((112, 1)) < 0.9)
    x, bodies = ofdm(used * qam(rng, *used.shape), size, standard_prefixes(size, scale))
    return x, bodies, size, size * 9 // 128


def narrow(rng):
    size = int(rng.choice([1024, 2048]))
    return *ofdm(qam(rng, 56, 72), size, standard_prefixes(size, 1)), size, size * 9 // 128


def comb(rng):
    """A prefix longer than the comb's period would make a larger FFT just as true."""
    step = rng.choice([2, 3, 4, 6, 12])
    prefix = int(rng.choice([27, 384 // step]))
    used = (np.arange(288) + rng.integers(2) * np.arange(40)[:, None]) % step == 0
    return *ofdm(qam(rng, 40, 288) * used, 384, prefix), 384, prefix


def pilots(rng):
    values, step = qam(rng, 50, 200), rng.choice([1, 2, 4, 8])
    values[:, ::step] = values[0, ::step]
    return *ofdm(values, 256, 20), 256, 20


def uplink(rng):
    values = np.fft.fft(qam(rng, 42, 300, order=4), norm="ortho")
    return *ofdm(values, 512, standard_prefixes(512, 1), shift=0.5), 512, 36


def packets(rng, preamble=0):
    size, prefix = [(64, 16), (128, 9), (300, 40)][rng.integers(3)]
    n = np.arange(preamble)
    head = np.exp(-1j * np.pi * 7 * n * (n + preamble % 2) / max(preamble, 1))
    parts, bodies = [], []
    for _ in range(8):
        x, found = ofdm(qam(rng, rng.integers(8, 30), size * 3 // 4), size, prefix)
        gain = 10 ** rng.uniform(-0.2, 0.2) * np.exp(2j * np.pi * rng.random())
        parts += [np.zeros(rng.integers(20, 900)), gain * head]
        bodies.append(found + sum(map(len, parts)))
        parts.append(gain * x)
    return np.concatenate(parts), np.concatenate(bodies), size, prefix


def preambles(rng):
    return packets(rng, rng.choice([100, 333]))


KINDS = [plain, short, sparse, scheduled, narrow, comb, pilots, uplink, packets, preambles]


def assert_found(found, bodies, size, prefix):
    assert (found.fft_size, found.cp_samples) == (size, prefix)
    np.testing.assert_array_equal(found.bodies, bodies)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", KINDS)
def test_a_clean_reference_is_found_exactly(kind, seed):
    rng = np.random.default_rng(seed)
    x, bodies, size, prefix = kind(rng)
    scale = 10 ** rng.uniform(-20, 20)
    found = find(x * scale)
    assert_found(found, bodies, size, prefix)
    assert found.clean_samples == prefix and found.noise_power < 1e-9 * scale**2
    assert found.offset_subcarriers == (0.5 if kind is uplink else 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_reference_received_at_15_db(kind, rng):
    x, bodies, size, prefix = kind(rng)
    y = received(rng, x, 15)
    found = find(y)
    assert_found(found, bodies, size, prefix)
    assert found.noise_power == pytest.approx(np.mean(abs(y - x) ** 2), rel=0.2)
    assert found.offset_subcarriers == (0.5 if kind is uplink else 0)


@pytest.mark.parametrize(("size", "prefix"), [(8, 2), (9, 4), (64, 2), (1201, 37), (16384, 4096)])
def test_any_size(size, prefix, rng):
    x, bodies = ofdm(qam(rng, 8 + 1000 // size, size * 3 // 4), size, prefix)
    assert_found(find(x), bodies, size, prefix)


@pytest.mark.parametrize("snr_db", [200, 15])
@pytest.mark.parametrize("scale", [1, 2, 4, 8])
def test_slots_stay_whole_across_long_prefixes_and_gaps(scale, snr_db, rng):
    sent = (rng.random(112) < 0.8) & (np.arange(112) // 14 != 2)
    x, bodies = ofdm(qam(rng, 112, 150) * sent[:, None], 256, standard_prefixes(256, scale))
    found = find(received(rng, x, snr_db))
    assert_found(found, bodies, 256, 18)
    np.testing.assert_array_equal(found.slots, np.flatnonzero(sent) - sent.argmax())
    assert (found.period_samples, found.slots_per_repeat) == (1920 / 7, 112)
    assert f"prefix 18 ({18 + 2 * scale} once in {7 * scale} symbols)" in found.describe(3.84e6)


def test_a_pattern_of_prefixes_outside_the_standards(rng):
    x, bodies = ofdm(qam(rng, 40, 70), 100, [15, 10, 10, 10])
    found = find(x)
    assert_found(found, bodies, 100, 10)
    assert (found.period_samples, found.slots_per_repeat) == (111.25, 40)


@pytest.mark.parametrize("seed", [1018, 1022])
def test_a_comb_whose_true_size_is_no_peak(seed):
    x, bodies, size, prefix = comb(np.random.default_rng(seed))
    assert_found(find(x), bodies, size, prefix)


@pytest.mark.parametrize("gap", [128, 132, 135])
def test_a_gap_of_about_one_fft_holds_no_symbol(gap, rng):
    x, bodies = ofdm(qam(rng, 20, 96), 128, 9)
    found = find(np.insert(x, 1370, np.zeros(gap)))
    assert_found(found, bodies + gap * (bodies > 1370), 128, 9)


def test_one_pulse_of_pilots_over_and_over():
    x, bodies = ofdm(np.ones((20, 200)), 256, 32)
    assert_found(find(x), bodies, 256, 32)


def test_symbols_of_which_none_adjoin(rng):
    x, bodies = ofdm(qam(rng, 48, 90) * (np.arange(48) % 3 == 0)[:, None], 128, 16)
    found = find(x)
    assert_found(found, bodies, 128, 16)
    np.testing.assert_array_equal(found.slots, np.arange(0, 48, 3))


def test_packets_have_fractional_slots_and_lose_their_preambles(rng):
    x, bodies, size, prefix = packets(rng, 333)
    found = find(x)
    np.testing.assert_allclose(found.slots, (bodies - bodies[0]) / (size + prefix))
    assert found.slots_per_repeat == pytest.approx(x.size / (size + prefix))
    assert found.describe(1e6).endswith("symbols in 8 packets, 8 preambles left out")


@pytest.mark.parametrize("roll", [5, 16, 17, 79])
def test_a_symbol_straddles_the_end_only_if_it_is_whole(roll, rng):
    x, bodies = ofdm(qam(rng, 30, 48), 64, 16)
    found = find(np.roll(x, -roll))
    assert_found(found, np.sort((bodies - roll) % x.size), 64, 16)
    assert found.slots_per_repeat == 30
    assert_found(find(x[roll:]), bodies[1:] - roll, 64, 16)
    assert_found(find(x[:-roll]), bodies[:-1], 64, 16)


@pytest.mark.parametrize("offset", [0, 0.013, -0.31])
def test_an_offset_with_dc_rounding_and_silence(offset, rng):
    x, bodies = ofdm(qam(rng, 60, 150), 256, 32)
    x = turned(np.r_[np.zeros(3000), x, np.zeros(777)], offset, 256)
    found = find(np.round(30 * x + 1.2 - 0.7j))
    assert_found(found, bodies + 3000, 256, 32)
    assert found.offset_subcarriers == pytest.approx(offset, abs=2e-4 if offset else 0)


@pytest.mark.parametrize(("snr_db", "longest"), [(15, 32), (40, 27)])
def test_echoes_above_the_noise_shorten_the_clean_prefix(snr_db, longest, rng):
    x, bodies = ofdm(qam(rng, 80, 180), 256, 32)
    found = find(received(rng, x + 0.3j * np.roll(x, 2) + 0.15 * np.roll(x, 5), snr_db))
    assert_found(found, bodies, 256, 32)
    assert 27 <= found.clean_samples <= longest and "own SNR" in found.describe(1e6)


@pytest.mark.parametrize("rolloff", [0, 4])
def test_the_stock_transmitter(rolloff, rng):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(
        blocks.vector_source_b(rng.integers(256, size=12 * 50).tolist()),
        blocks.stream_to_tagged_stream(1, 1, 50, "length"),
        digital.ofdm_tx(packet_length_tag_key="length", bps_payload=2, rolloff=rolloff),
        sink,
    )
    top.run()
    x, tail = np.array(sink.data()), max(rolloff - 1, 0)
    each = x.size // 12
    found = find(x)
    bodies = each * np.arange(12)[:, None] + np.arange(16, each - tail, 80)
    assert_found(found, bodies.ravel(), 64, 16)
    assert found.clean_samples == 16 - tail and ("windowed" in found.describe(1e6)) == bool(tail)


def test_a_real_802_11a_capture(measured):
    x = np.fromfile(measured / "dot11a_6mbps.sc16", "<i2").astype(np.float32).view(np.complex64)
    found = find(x)
    assert (found.fft_size, found.cp_samples, found.period_samples) == (64, 16, 80)
    assert found.offset_subcarriers * 20e6 / 64 == pytest.approx(-36e3, abs=1e3)
    assert found.bodies.size * 80 > 0.95 * x.size


def test_the_description(rng):
    x = turned(uplink(rng)[0], -0.02, 512)
    assert find(x).describe(7.68e6) == (
        "FFT 512 (15 kHz spacing), prefix 36 (40 once in 7 symbols), half-subcarrier shift, "
        "carrier offset -300 Hz, 42 symbols"
    )


@pytest.mark.parametrize(
    "flags",
    [
        {"fft_size": 512},
        {"cp_samples": 36},
        {"fft_size": 512, "cp_samples": 36},
        {"fft_size": 512, "cp_samples": 20},
    ],
)
def test_flags_that_fit(flags, rng):
    x, bodies, size, prefix = uplink(rng)
    assert_found(find(x, **flags), bodies, size, prefix)


@pytest.mark.parametrize("silence", [0, 100])
@pytest.mark.parametrize("symbols", [1, 2, 20])
@pytest.mark.parametrize("content", ["ones", "data", "one subcarrier"])
def test_both_flags_take_any_regular_symbols(content, symbols, silence, rng):
    row = {"ones": np.ones(64), "data": qam(rng, 64), "one subcarrier": np.eye(64)[40]}[content]
    x, bodies = ofdm(np.tile(row[:52], (symbols, 1)), 64, 16)
    found = find(np.r_[np.zeros(silence), x], fft_size=64, cp_samples=16)
    assert_found(found, bodies + silence, 64, 16)


@pytest.mark.parametrize("silence", [0, 64, 100])
def test_no_prefix_when_told_so(silence, rng):
    x, bodies = ofdm(qam(rng, 10, 48), 64, 0)
    found = find(np.r_[np.zeros(silence), x], fft_size=64, cp_samples=0)
    assert_found(found, bodies + silence, 64, 0)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"fft_size": 128}, "fft_size 128: it fits fft_size 256 and cp_samples 18"),
        ({"fft_size": 128, "cp_samples": 18}, "fft_size 128 and cp_samples 18: it fits"),
        ({"fft_size": 255}, "fft_size 255: it fits"),
        ({"fft_size": 256, "cp_samples": 32}, "cp_samples 32: it fits"),
        ({"cp_samples": 0}, "needs fft_size"),
        ({"fft_size": 4}, "fft_size is 4"),
        ({"fft_size": 65536, "cp_samples": 1}, "too short"),
    ],
)
def test_flags_that_do_not_fit(flags, words, rng):
    with pytest.raises(ValueError, match=words):
        find(sparse(rng)[0], **flags)


def stream(rng, size, prefix, count=20_000):
    return ofdm(qam(rng, count // (size + prefix), size * 3 // 4), size, prefix)[0]


def side_by_side(rng, gain):
    low = turned(ofdm(qam(rng, 100, 90), 256, 32)[0], -64, 256)
    return low + gain * turned(ofdm(qam(rng, 200, 45), 128, 16)[0], 32, 128)


def then(rng, other):
    return np.r_[stream(rng, 256, 32), other]


def two_offsets(rng, change, snr_db=200):
    second = turned(stream(rng, 256, 32), change, 256)
    return received(rng, then(rng, np.r_[np.zeros(500), second]), snr_db)


TIMES = np.arange(20_000)
REFUSED = {
    "zeros": (lambda rng: np.zeros(1000), "the reference holds only zeros"),
    "nan": (lambda rng: then(rng, np.nan), "the reference holds NaN or Inf"),
    "short": (lambda rng: noise(rng, 30), "too short"),
    "noise": (lambda rng: noise(rng, 20_000), "no cyclic prefix"),
    "dc": (lambda rng: np.ones(5000), "no cyclic prefix"),
    "tone": (lambda rng: np.exp(1j * rng.random() * TIMES), "no cyclic prefix"),
    "chirp": (lambda rng: np.exp(1e-4j * rng.random() * TIMES**2), "no cyclic prefix"),
    "sweeps": (lambda rng: np.exp(1j * np.pi * (TIMES % 1000) ** 2 / 2000), "no cyclic prefix"),
    "one carrier": (lambda rng: np.repeat(qam(rng, 5000, order=4), 4), "no cyclic prefix"),
    "no prefix": (lambda rng: stream(rng, 256, 0), "no cyclic prefix"),
    "noisy": (lambda rng: received(rng, stream(rng, 256, 32), 2), "too noisy.* 256"),
    "two sizes": (lambda rng: then(rng, stream(rng, 512, 64)), "only part.*they fit fft_size"),
    "longer prefix": (lambda rng: then(rng, stream(rng, 256, 64)), "only part"),
    "shorter prefix": (lambda rng: then(rng, stream(rng, 256, 31)), "only part"),
    "burst": (lambda rng: then(rng, np.r_[noise(rng, 3000), stream(rng, 256, 32)]), "only part"),
    "two bands": (lambda rng: side_by_side(rng, 1), "mixes numerologies"),
    "a weak band": (lambda rng: side_by_side(rng, 0.2), "mixes numerologies"),
    "two offsets": (lambda rng: two_offsets(rng, 0.2), "only part.*carrier offset"),
    "two noisy offsets": (lambda rng: two_offsets(rng, 0.08, 15), "only part.*carrier offset"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_modelled_is_refused_with_its_cause(case, rng):
    make, words = REFUSED[case]
    with pytest.raises(ValueError, match=words):
        find(make(rng))


def test_a_harmless_change_of_offset_is_accepted(rng):
    assert find(two_offsets(rng, 0.005)).bodies.size == 2 * (20_000 // 288)


def test_memory_does_not_grow_with_the_reference(rng):
    x, bodies = ofdm(qam(rng, 100, 200), 256, 32)
    peaks = []
    for repeats in (20, 80):
        long = np.tile(x.astype(np.complex64), repeats)
        tracemalloc.start()
        found = find(long)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert_found(found, bodies[0] + 288 * np.arange(100 * repeats), 256, 32)
    assert peaks[1] - peaks[0] < 2e6


@pytest.mark.parametrize("seed", range(3))
def test_an_idle_narrow_cell_with_a_dc_offset(seed):
    rng, used = np.random.default_rng(seed), np.zeros((140, 73), bool)
    used[0::7, 1::6] = used[4::7, 4::6] = used[5:11] = used[75:77] = True
    x, _ = ofdm(used * np.tile(qam(rng, 14, 73, order=4), (10, 1)), 128, [10] + [9] * 6)
    assert find(x + 0.1 * x.std() * (1 + noise(rng, x.size))).fft_size == 128
