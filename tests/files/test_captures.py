"""Wi-Fi cards' captures, and a base station's raw dumps."""

import json
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
import wifi
from fuzzing import damaged, quick
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.tracking.periodic import rate_of
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import COMMAND, cli, reports_of, started
from scenes import all_found, figure, gaussian, make_grid, rms

pytestmark = pytest.mark.filterwarnings("ignore:.*(left out|jump against)")
TOOLS = "intel", "atheros", "nexmon", "esp32", "feitcsi"
CARRIER = "--carrier-hz", wifi.CARRIER_HZ


def write(tool, times_s, moved_m, seed=1, **scene):
    rng = np.random.default_rng(seed)
    tones = wifi.INTEL_TONES if tool == "intel" else wifi.HT_TONES
    csi = wifi.channel(rng, times_s, tones, moved_m, **scene)
    if tool == "intel":
        csi = csi[:, None] * 1j ** rng.integers(0, 4, (len(csi), 3, 1)) * [[0.5], [1], [0.7]]
    getattr(wifi, f"write_{tool}")("capture", times_s, csi)


def movers(targets, least_mps=0.03):
    return [target for target in targets if abs(target["velocity_mps"]) > least_mps]


@pytest.mark.parametrize("tool", TOOLS)
def test_each_tools_capture_gives_its_mover(tool):
    times_s = wifi.packet_times(np.random.default_rng(2), 200, 2e-3)
    write(tool, times_s, 1.2 * times_s)
    lacking = {"carrier_hz": wifi.CARRIER_HZ} if tool in ("intel", "feitcsi") else {}
    loaded = si.load_grid("capture", **lacking)
    assert loaded["num"].carrier_hz == wifi.CARRIER_HZ
    assert loaded["times_s"][-1] == pytest.approx(np.ptp(times_s), abs=2e-6)
    assert len(loaded["times_s"]) == (180 if tool == "nexmon" else 200)
    found = si.estimate(**loaded, method="refined").targets
    assert len(found) == 2 and all_found(found, [(0, 0, 0), (44.8, 1.2, 0)], 0.7, 0.01)


def test_what_a_capture_lacks_is_asked_for_and_loose_antennas_give_no_angle():
    times_s = wifi.packet_times(np.random.default_rng(2), 120, 2e-3)
    write("intel", times_s, 1.2 * times_s)
    assert "--carrier-hz" in cli("estimate", "capture", status=2).stderr
    done = cli("estimate", "capture", *CARRIER, "--antennas-m", "0,0.028,0.056", "--json")
    (mover,) = movers(json.loads(done.stdout)["targets"])
    assert mover.get("angle_deg") is None and mover["range_m"] == pytest.approx(45, abs=1)
    assert "Intel 5300" in done.stderr and "no angles" in done.stderr


@pytest.mark.parametrize("tool", TOOLS)
def test_a_damaged_capture_is_read_or_refused(tool):
    times_s = wifi.packet_times(np.random.default_rng(2), 4, 2e-3)
    write(tool, times_s, times_s)

    @settings(quick, max_examples=25)
    @given(st.data())
    def check(data):
        Path("damaged").write_bytes(data.draw(damaged(whole)))
        try:
            assert np.isfinite(si.load_grid("damaged", carrier_hz=5e9)["grid"]).all()
        except ValueError as error:
            assert str(error)

    whole = Path("capture").read_bytes()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check()
    Path("cut").write_bytes(whole[:-20])
    assert len(si.load_grid("cut", carrier_hz=5e9)["times_s"]) == 3


@pytest.mark.parametrize("name", ["intel5300_breathing.dat", "nexmon_43455c0.pcap", "esp32.csv"])
def test_a_measured_room_has_no_movers(measured, name):
    (report,) = reports_of("estimate", measured / name, *CARRIER * name.endswith(".dat"))
    assert 1 <= len(report["targets"]) <= 8 and not movers(report["targets"])


def rate_in(path, *flags):
    said = cli("estimate", path, *flags, "--micro-doppler", "out.npz", "--force").stderr
    arrays = np.load("out.npz")
    return float(arrays["rate_per_min"]), float(arrays["rate_std_per_min"]), said


@pytest.mark.parametrize(("per_min", "depth_m"), [(14, 0.004), (23, 0.012), (14, 0)])
def test_breathing_has_a_rate_and_a_still_room_has_none(per_min, depth_m):
    times_s = wifi.packet_times(np.random.default_rng(3), 900, 0.05)
    write("esp32", times_s, depth_m * np.sin(2 * np.pi * per_min / 60 * times_s), range_m=12)
    rate, std, said = rate_in("capture")
    if depth_m:
        assert abs(rate - per_min) < 4 * std < 1 and "times a minute" in said
    else:
        assert np.isnan(rate) and "no periodic motion" in said


def test_three_measured_breaths(measured):
    rate, std, _ = rate_in(measured / "intel5300_breathing.dat", *CARRIER)
    assert 11 < rate < 16 and std < 2


def test_a_rates_error_bar_is_honest_and_drift_gets_no_rate():
    rng, times_s, errors = np.random.default_rng(4), np.arange(240) / 4, []
    for hz in rng.uniform(0.15, 0.5, 100):
        breath = np.sin(2 * np.pi * (hz * times_s + rng.random()))
        rate = rate_of(times_s, breath + gaussian(rng, 240))
        errors.append((rate.per_min - 60 * hz) / rate.std_per_min)
    false = [rate_of(times_s, f(gaussian(rng, 240))) for f in (np.cumsum, np.copy) * 150]
    figure(f"rate: {rms(errors):.2f} of its error bar; {sum(map(bool, false))} of 300 false")
    assert 0.5 < rms(errors) < 1.3 and sum(map(bool, false)) <= 3


SRS = si.Numerology(3.5e9, 60e3, 144, 32, symbol_period_s=2.5e-3)
DUMP = "--datatype", "ci16", "--subcarriers", 144, "--carrier-hz", 3.5e9, "--spacing-hz", 60e3
DUMP += "--symbol-period-s", 2.5e-3
PATHS = [(0, 0, 25), (90, 3, 10)]


def dump(seed, conjugate=False):
    grid = make_grid(np.random.default_rng(seed), SRS, np.ones(144, bool), PATHS)
    return wifi.parts(grid.conj() if conjugate else grid, 100).astype("<i2").tobytes()


def test_a_pipe_prints_each_cpi_before_the_next_has_come():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with started(*COMMAND, "estimate", "-", *DUMP, "--symbols", 32, "--json", **pipes) as process:
        for cpi in range(3):
            process.stdin.buffer.write(dump(cpi))
            process.stdin.flush()
            report = json.loads(process.stdout.readline())
            assert report["time_s"] == pytest.approx((32 * cpi + 15.5) * 2.5e-3, abs=2e-3)
            assert [round(each["range_m"]) for each in movers(report["targets"])] == [90]
        process.stdin.close()
        assert process.wait(30) == 0


def test_swapped_i_and_q_are_warned_of_and_can_be_undone():
    Path("srs.bin").write_bytes(dump(0, conjugate=True))
    assert "--conjugate" in cli("estimate", "srs.bin", *DUMP).stderr
    assert "--conjugate" not in cli("estimate", "srs.bin", *DUMP, "--conjugate").stderr
    numbers = {"carrier_hz": 3.5e9, "spacing_hz": 60e3, "symbol_period_s": 2.5e-3}
    loaded = si.load_grid("srs.bin", datatype="ci16", subcarriers=144, conjugate=True, **numbers)
    assert all_found(si.estimate(**loaded, method="refined").targets, PATHS, 0.5, 0.02)


@pytest.mark.parametrize(
    ("flags", "words"),
    [(DUMP[:2], "--subcarriers"), ((*DUMP, "--subcarriers", 100), "check --subcarriers")],
)
def test_a_dump_of_another_shape_is_refused(flags, words):
    Path("srs.bin").write_bytes(dump(0))
    assert words in cli("estimate", "srs.bin", *flags, status=2).stderr


def test_an_esp32_log_that_a_spreadsheet_saved_or_a_port_damaged():
    times_s = wifi.packet_times(np.random.default_rng(2), 20, 2e-3)
    write("esp32", times_s, times_s)
    text = Path("capture").read_text()
    Path("saved").write_text(text.replace(",", "; ").replace("; -95", "; x", 1))
    assert np.array_equal(si.load_grid("saved")["grid"], si.load_grid("capture")["grid"][1:])
    assert "1 damaged lines" in cli("estimate", "saved").stderr


@pytest.mark.parametrize("is_coherent", [True, False])
def test_breathing_in_a_dump_that_is_read_cpi_by_cpi(is_coherent):
    rng, times_s, tones = np.random.default_rng(5), np.arange(1536) * 0.02, np.arange(-28, 28)
    csi = wifi.channel(rng, times_s, tones, 0.004 * np.sin(2 * np.pi * times_s / 4), level=0.1)
    if is_coherent:
        chest = np.exp(-2j * np.pi * 0.1 * tones + 0.8j * np.sin(2 * np.pi * times_s / 4)[:, None])
        csi = 1 + 0.1 * chest + 0.01 * gaussian(rng, *csi.shape)
    csi.astype(np.complex64).tofile("dump")
    flags = "--datatype", "cf32", "--subcarriers", 56, "--spacing-hz", wifi.SPACING_HZ, *CARRIER
    rate, _, _ = rate_in("dump", *flags, "--symbol-period-s", 0.02, "--symbols", 128)
    assert rate == pytest.approx(15, abs=0.5)
