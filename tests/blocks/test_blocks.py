"""The blocks' signals, against stock blocks and closed forms."""

import re
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, fft, gr
from gnuradio import sparse_isac as si
from rigs import detect, source, stream, tag
from scenes import PAPER_CP, SMALL, C, figure, gaussian

WAVEFORM = si.Waveform(SMALL, si.allocate(SMALL, active=40, seed=1))
PAPER_WAVEFORM = si.Waveform(PAPER_CP, si.allocate(PAPER_CP, active=200, seed=1))
ESTIMATORS = (si.ZeroFillEstimator, si.AutocorrelationEstimator, si.RefinedEstimator)
RANGE_PER_SAMPLE_M = C / (2 * 122.88e6)


def through_samples(waveform, targets, cpis=1, **channel):
    return (
        si.Mapper(waveform, cpis),
        si.Modulator(waveform),
        si.TargetChannel(waveform, targets, **channel),
        si.Demodulator(waveform),
    )


def qam(rng, count):
    return (rng.choice([-3, -1, 1, 3], (count, 2)) / np.sqrt(10)).view(complex).ravel()


@pytest.mark.parametrize(
    ("subcarriers", "size", "cp"), [(101, 128, 9), (64, 64, 16), (45, 75, 7), (80, 96, 5)]
)
def test_modulator_and_demodulator_agree_with_the_stock_blocks(subcarriers, size, cp):
    num = si.Numerology(24e9, 1e6, subcarriers, 5, size, cp)
    waveform = si.Waveform(num, si.allocate(num, "scattered", active=12))
    symbols = stream(si.Mapper(waveform, 2), width=subcarriers)
    centred = np.zeros((10, size), complex)
    centred[:, size // 2 - subcarriers // 2 :][:, :subcarriers] = symbols
    bins = np.fft.ifftshift(centred, axes=1)
    stock = stream(
        source(bins),
        fft.fft_vcc(size, False, [], False),
        digital.ofdm_cyclic_prefixer(size, size + cp),
    )
    gain = 10 ** (waveform.level_dbfs / 20) / np.sqrt(12)
    np.testing.assert_allclose(
        stream(si.Mapper(waveform, 2), si.Modulator(waveform)), gain * stock, atol=1e-6
    )
    grid = stream(source(gain * stock), si.Demodulator(waveform), width=waveform.width)
    np.testing.assert_allclose(grid, np.tile(waveform.mask[:, waveform.columns], (2, 1)), atol=1e-5)


@pytest.mark.parametrize(("pilots", "backoff_db"), [("qpsk", 15), ("qpsk", 0), ("ones", 15)])
def test_the_level_is_as_stated_and_never_clips(pilots, backoff_db):
    waveform = si.Waveform(PAPER_CP, PAPER_WAVEFORM.mask, pilots, backoff_db=backoff_db)
    samples = stream(si.Mapper(waveform, 1), si.Modulator(waveform))
    assert np.abs(samples.view(np.float32)).max() < 1
    assert 10 * np.log10(np.mean(np.abs(samples) ** 2)) == pytest.approx(
        waveform.level_dbfs, abs=0.3
    )
    assert (waveform.level_dbfs == pytest.approx(-backoff_db)) == (
        (pilots, backoff_db) == ("qpsk", 15)
    )


def test_data_and_payload_fill_their_elements_and_the_last_cpi_is_completed():
    rng = np.random.default_rng(1)
    mask = si.allocate(SMALL, "scattered", active=30, symbol_step=2)
    waveform = si.Waveform(SMALL, mask, "data", payload=True, dc_null=True)
    data, payload = qam(rng, 5 * waveform.sensing_per_cpi), qam(rng, waveform.payload_per_cpi + 7)
    top, mapper = gr.top_block(), si.Mapper(waveform)
    top.connect(source(payload, most=33), (mapper, 1))
    symbols, tags = stream(source(data), mapper, width=101, top=top, with_tags=True)
    sensing = np.tile(waveform.mask, (2, 1))
    np.testing.assert_allclose(symbols[sensing], data[: sensing.sum()], rtol=1e-6)
    carried = symbols[~sensing & (np.arange(101) != 50)]
    np.testing.assert_allclose(carried[: payload.size], payload, rtol=1e-6)
    assert not carried[payload.size :].any() and not symbols[:, 50].any()
    assert [(at, key, value["cpi"]) for at, key, value in tags] == [
        (0, "cpi_start", 0),
        (48, "cpi_start", 1),
    ]


def test_qam_data_gives_one_target():
    waveform = si.Waveform(PAPER_CP, PAPER_WAVEFORM.mask, "data")
    mapper, *rest = through_samples(waveform, [si.Target(30, 9, 0)], cpis=0)
    top = gr.top_block()
    top.connect(mapper, (rest[-1], 1))
    data = source(qam(np.random.default_rng(2), 4 * waveform.sensing_per_cpi))
    reports = detect(data, mapper, *rest, si.RefinedEstimator(waveform), top=top)
    assert [[round(t["range_m"]) for t in report["targets"]] for report in reports] == [[30]] * 4


def test_the_grid_mode_is_the_papers_model():
    targets = [si.Target(33.3, 21, 3, phase_rad=0.5), si.Target(90, -8, -2, phase_rad=2)]
    clean, noisy = (
        stream(
            si.Mapper(WAVEFORM, 1),
            si.TargetChannel(WAVEFORM, targets, "grid", noise=noise),
            width=40,
        )
        for noise in (False, True)
    )
    m, k = np.arange(48)[:, None] * SMALL.symbol_period_s, WAVEFORM.columns * 960e3
    expected = sum(
        10 ** (t.snr_db / 20)
        * np.exp(1j * t.phase_rad + 4j * np.pi * (t.velocity_mps * 24e9 * m - k * t.range_m) / C)
        for t in targets
    )
    np.testing.assert_allclose(clean, expected, atol=1e-5)
    assert np.var(noisy - clean) == pytest.approx(1, abs=0.08)


@pytest.mark.filterwarnings("ignore:the target")
@pytest.mark.parametrize("frequency", [0.01, -0.3, 0.487])
def test_samples_get_a_true_delay_and_doppler_with_no_seam(frequency):
    n = np.arange(3 * SMALL.cpi_samples + 11)
    channel = si.TargetChannel(WAVEFORM, [si.Target(412.34, 30, 0, phase_rad=1)], noise=False)
    echo, tags = stream(
        source(np.exp(2j * np.pi * frequency * n), [tag(5000, "mine", 3)]), channel, with_tags=True
    )
    delay = (412.34 - 30 * (n - SMALL.cpi_samples / 2) / 122.88e6) / RANGE_PER_SAMPLE_M
    expected = np.exp(
        1j + 2j * np.pi * (frequency * (n - delay) + 2 * 30 * 24e9 / C * n / 122.88e6)
    )
    assert echo.size == n.size and tags == [(5000, "mine", 3)]
    assert np.abs(echo - expected)[500:].max() < 1e-3


def test_the_radar_equation():
    link = si.Link(tx_power_w=0.1, tx_gain_db=20, rx_gain_db=20, noise_figure_db=10)
    (report,) = detect(
        *through_samples(PAPER_WAVEFORM, [si.Target(50, 0, rcs_m2=1)], link=link),
        si.RefinedEstimator(PAPER_WAVEFORM),
    )
    # In dB: 20 dBm + 40 - 38.07 (wavelength squared) - 32.98 (4 pi cubed) - 67.96 (range to the
    # fourth) = -79.01 dBm, over 200 subcarriers, against -173.98 dBm/Hz + 50.79 + 10.
    assert report["targets"][0]["snr_db"] == pytest.approx(-79.01 - 23.01 + 113.19, abs=0.1)


@pytest.mark.filterwarnings("ignore:the target")
@pytest.mark.parametrize(("range_m", "velocity_mps"), [(400, 0), (30, 150), (50, -30), (200, 40)])
def test_late_and_fast_echoes_degrade_as_they_should_and_leave_no_ghosts(range_m, velocity_mps):
    chain = through_samples(PAPER_WAVEFORM, [si.Target(range_m, velocity_mps, 25)], cpis=3)
    reports = detect(*chain, si.RefinedEstimator(PAPER_WAVEFORM, false_alarms=1e-3))
    share = 1 - max(range_m / RANGE_PER_SAMPLE_M - 72, 0) / 1024
    gain = share * np.sinc(share * 2 * velocity_mps * 24e9 / C / 120e3)
    for report in reports:
        (found,) = report["targets"]
        assert found["power_db"] == pytest.approx(25 + 20 * np.log10(gain), abs=0.15)
        assert found["range_m"] == pytest.approx(
            range_m - velocity_mps * report["cpi"] * PAPER_CP.cpi_s, abs=0.01
        )
        assert found["velocity_mps"] == pytest.approx(velocity_mps, abs=0.01)


def test_a_weak_target_beside_a_moving_strong_one_on_samples():
    targets = [si.Target(40, 25, 25), si.Target(53, 25, -25)]
    reports = detect(
        *through_samples(PAPER_WAVEFORM, targets, 10, hold_range=False),
        si.RefinedEstimator(PAPER_WAVEFORM, false_alarms=1e-3),
    )
    for report in reports:
        strong, weak = report["targets"]
        assert weak["range_m"] - strong["range_m"] == pytest.approx(13, abs=0.12)


@pytest.mark.parametrize(
    ("target", "limit"),
    [
        (si.Target(60, 0, 0), r"prefix, which reaches 48\.8 m"),
        (si.Target(170, 0, 0), r"range of 156\.1 m"),
        (si.Target(9, 3e3, 0), r"speed of 2284\.1 m/s"),
    ],
)
def test_a_target_beyond_a_limit_gets_a_warning_with_the_limit(target, limit):
    with pytest.warns(UserWarning) as caught:
        si.TargetChannel(WAVEFORM, [target])
    assert any(re.search(limit, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("mode", ["samples", "grid"])
def test_targets_change_while_running(mode):
    channel = si.TargetChannel(WAVEFORM, [si.Target(10, 0, 10)], mode)
    chain = (
        [channel] if mode == "grid" else [si.Modulator(WAVEFORM), channel, si.Demodulator(WAVEFORM)]
    )
    top, estimator, seen = gr.top_block(), si.RefinedEstimator(WAVEFORM), []
    strobe = blocks.message_strobe(pmt.to_pmt({"range_m": -1}), 5)
    top.connect(si.Mapper(WAVEFORM), *chain, estimator)
    top.msg_connect(strobe, "strobe", channel, "targets")
    top.msg_connect(
        estimator,
        "detections",
        si.MessageSink(lambda r: seen.append(round(r["targets"][0]["range_m"]))),
        "detections",
    )

    def wait_for(range_m):
        deadline = time.monotonic() + 20
        while range_m not in seen[-1:] and time.monotonic() < deadline:
            time.sleep(0.01)

    top.start()
    wait_for(10)
    channel.set_targets([si.Target(20, 0, 10)])
    wait_for(20)
    strobe.set_msg(pmt.to_pmt([{"range_m": 30, "snr_db": 10.0}]))
    wait_for(30)
    top.stop()
    top.wait()
    assert list(dict.fromkeys(seen)) == [10, 20, 30]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_message_and_the_profile_stream(estimator):
    top, block = gr.top_block(), estimator(WAVEFORM, output="profile")
    sink = blocks.vector_sink_f(WAVEFORM.range_bins)
    top.connect(block, sink)
    reports = detect(*through_samples(WAVEFORM, [si.Target(30, 100, 5)], 3), block, top=top)
    assert set(reports[0]) == {
        "cpi",
        "time_s",
        "method",
        "targets",
        "unambiguous_range_m",
        "unambiguous_speed_mps",
        "truncated",
    }
    assert set(reports[0]["targets"][0]) == {
        "angle_deg",
        "angle_std_deg",
        "covariance",
        *("range_extent_m", "velocity_extent_mps", "acceleration_mps2"),
        "range_m",
        "velocity_mps",
        "power_db",
        "snr_db",
        "range_std_m",
        "velocity_std_mps",
    }
    assert [(r["cpi"], r["time_s"]) for r in reports] == [
        (i, (i + 0.5) * SMALL.cpi_s) for i in range(3)
    ]
    step_m = pmt.to_python(sink.tags()[0].value)["range_step_m"]
    assert np.reshape(sink.data(), (3, -1)).argmax(axis=1) * step_m == pytest.approx(
        [30] * 3, abs=0.3
    )


@pytest.mark.parametrize("estimator", [si.ZeroFillEstimator, si.RefinedEstimator])
def test_the_map_stream(estimator):
    chain = through_samples(WAVEFORM, [si.Target(30, -500, 5)], 2)
    cells, tags = stream(
        *chain,
        estimator(WAVEFORM, output="map"),
        width=WAVEFORM.range_bins,
        kind="f",
        with_tags=True,
    )
    about = tags[1][2]
    assert tags[1][0] == about["rows"] == len(cells) / 2
    row, column = np.unravel_index(cells[: about["rows"]].argmax(), cells.shape)
    assert column * about["range_step_m"] == pytest.approx(30, abs=0.3)
    assert (row / about["rows"] - 0.5) * C / (2 * 24e9 * SMALL.symbol_period_s) == pytest.approx(
        -500, abs=20
    )


def test_the_virtual_stream():
    channel = si.TargetChannel(WAVEFORM, [si.Target(30, 0, 0)], "grid", noise=False)
    block = si.AutocorrelationEstimator(WAVEFORM, output="virtual")
    (virtual,), tags = stream(si.Mapper(WAVEFORM, 1), channel, block, width=201, with_tags=True)
    lags = next(value for _, key, value in tags if key == "lags")
    assert set(lags) == set(np.subtract.outer(WAVEFORM.columns, WAVEFORM.columns).ravel())
    assert np.array_equal(np.flatnonzero(virtual), lags + 100)
    np.testing.assert_allclose(
        virtual[lags + 100], np.exp(-4j * np.pi * lags * 960e3 * 30 / C), atol=1e-4
    )


@pytest.mark.parametrize(
    "kind",
    [
        {"active": 200},
        {"kind": "prs", "step": 6},
        {"kind": "scattered", "active": 100, "symbol_step": 2},
    ],
)
def test_the_demapper_undoes_multipath_and_a_frequency_offset(kind):
    rng, num = np.random.default_rng(3), si.Numerology(24e9, 120e3, 1000, 64, cp_samples=72)
    waveform = si.Waveform(num, si.allocate(num, **kind), payload=True)
    payload = qam(rng, 2 * waveform.payload_per_cpi)
    sent = stream(source(payload), si.Mapper(waveform), si.Modulator(waveform))
    taps = np.zeros(61, complex)
    taps[[3, 17, 60]] = 0.2, 0.06j, 0.04
    received = np.convolve(sent, taps)[: sent.size] * np.exp(
        2j * np.pi * 1e-5 * np.arange(sent.size)
    )
    received += 0.2 * 10 ** ((waveform.level_dbfs - 35) / 20) * gaussian(rng, sent.size)
    error_db = 10 * np.log10(
        np.mean(np.abs(stream(source(received), si.Demapper(waveform)) - payload) ** 2)
    )
    figure(f"payload error at an SNR of 35 dB: {error_db:.1f} dB")
    assert error_db < -28


def test_a_failure_of_the_method_is_no_cpi_with_too_little_in_it(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("Singular matrix")

    monkeypatch.setattr("gnuradio.sparse_isac.estimators.refined.Refined.search", fail)
    waveform = si.Waveform(SMALL, si.allocate(SMALL, active=30))
    estimator = si.RefinedEstimator(waveform)
    with pytest.raises(np.linalg.LinAlgError, match="Singular"):
        detect(si.Mapper(waveform, 2), si.TargetChannel(waveform, [], "grid"), estimator)
    assert not estimator.skipped
