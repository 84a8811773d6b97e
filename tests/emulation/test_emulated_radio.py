"""Each flaw of the emulated radio, measured against a closed form or a stock block."""

import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import yaml
from gnuradio import blocks, channels, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks import messages
from gnuradio.sparse_isac.emulation.radio import Device, RadioEmulator
from gnuradio.sparse_isac.emulation.resampler import Resampler
from gnuradio.sparse_isac.emulation.room import Room
from gnuradio.sparse_isac.emulation.wall_clock import WallClock
from gnuradio.sparse_isac.emulation.world import World
from grc_files import flowgraph
from rigs import source, stream
from scipy import signal

C, CARRIER_HZ, RATE_HZ = 299_792_458.0, 3.5e9, 15.36e6
NUM = si.Numerology(CARRIER_HZ, 60e3, 200, 64, cp_samples=32)
WAVEFORM = si.Waveform(NUM, si.allocate(NUM, active=60, seed=1))
RMS = 10 ** (WAVEFORM.level_dbfs / 20)
DELAY, COUNT = 20, 2**18
EVERYTHING = si.Flaws.of(
    "b210", offset_hz=300, clock_ppm=-20, interference_db=20, spur_db=10, room=4, swaying=2
)


def db(power):
    return 10 * np.log10(power)


def power(values):
    return np.mean(np.abs(values) ** 2)


def tone(frequency, count=COUNT):
    return (RMS * np.exp(2j * np.pi * frequency * np.arange(count))).astype(np.complex64)


def gaussian(count=COUNT):
    return np.random.default_rng(1).normal(0, RMS / 2**0.5, 2 * count).astype("f4").view("c8")


def emulator(flaws=None, faults=(), timestamps=True, stale_s=0, targets=(), **world):
    """With no droop and no DC offset; unless asked for, with no noise."""
    flaws, world = flaws or si.Flaws(), {"leakage_db": 30, "noise": False} | world
    clutter = Room(flaws, NUM, 0).echoes if flaws.room else None
    device = Device(DELAY, 0, 0, -20, timestamps, stale_s)
    world = World(WAVEFORM, targets, True, clutter=clutter, **world)
    return RadioEmulator(world, device, flaws, faults, "cpp")


def joined(pieces):
    return np.concatenate([piece.samples[0] for piece in pieces])


def through(sent, world=None, **flaws):
    """What is received, sample for sample beside what was sent."""
    radio = emulator(si.Flaws(**flaws), **world or {})
    return joined([*radio.send(sent[None], None, False, True), *radio.finish()])[DELAY:][
        : len(sent)
    ]


def frequency_hz(samples):
    return (
        np.polyfit(np.arange(len(samples)), np.unwrap(np.angle(samples).astype(float)), 1)[0]
        * RATE_HZ
        / (2 * np.pi)
    )


def test_a_carrier_offset_is_gnu_radios():
    sent = gaussian(20_000)
    stock = channels.channel_model(0, 5e3 / RATE_HZ, 1.0, [1])
    turning = stream(source(np.ones(len(sent))), stock)[100:-100]
    ours = (through(sent, offset_hz=5e3) * through(sent).conj())[100:-100]
    assert frequency_hz(ours) == pytest.approx(frequency_hz(turning), abs=0.1)
    assert frequency_hz(ours) == pytest.approx(5e3, abs=0.01)


@pytest.mark.parametrize("ppm", [-25, 2, 25])
@pytest.mark.parametrize("frequency", [-0.39, 0.1, 0.45])
def test_a_clock_offset_moves_the_samples_and_the_carrier(ppm, frequency):
    received = through(tone(frequency), clock_ppm=ppm)[500:-500]
    seen = (frequency - ppm / 1e6 * CARRIER_HZ / RATE_HZ) / (1 + ppm / 1e6)
    steady = received * np.exp(-2j * np.pi * seen * np.arange(len(received)))
    assert db(power(steady / steady.mean() - 1)) < -60


def test_the_resampler_keeps_its_place_and_its_memory_over_a_long_run():
    resampler, period, made = Resampler(-200), tone(1 / 64, 2**16) / RMS, 0
    for _ in range(160):
        last = resampler.resampled(period)
        made += len(last)
    exact = np.exp(2j * np.pi / 64 * np.arange(made - len(last), made) / (1 - 200e-6))
    assert db(power(last - exact)) < -80
    assert 0 <= 160 * 2**16 * (1 - 200e-6) - made <= resampler.latency
    assert len(resampler._held) < 2**13


def test_rx_time_counts_in_the_receivers_own_time():
    radio = emulator(si.Flaws(clock_ppm=100), [si.Fault("overflow", 1e-3, 10e-3)])
    pieces = [*radio.send(tone(0.05)[None], None, False, True), *radio.finish()]
    (first, _), (after, at) = [(p.time, i) for i, p in enumerate(pieces) if p.time]
    resumed = after.samples_since(first, RATE_HZ)
    assert resumed == pytest.approx(11e-3 * RATE_HZ * 1.0001, abs=1.5)
    # The tone goes on as if no sample had been lost.
    seen = (0.05 - 1e-4 * CARRIER_HZ / RATE_HZ) / 1.0001
    turn = (
        pieces[at].samples[0, 0]
        / joined(pieces)[1000]
        / np.exp(2j * np.pi * seen * (resumed - 1000))
    )
    assert abs(np.angle(turn)) < 0.002


@pytest.mark.parametrize("loop_hz", [30e3, 100e3])
def test_phase_noise_has_its_rms_and_a_loops_spectrum(loop_hz):
    received = through(tone(0, 2**20), phase_noise_deg=1.5, phase_noise_hz=loop_hz)[500:-500]
    phase = np.angle(received / received.mean())
    assert np.degrees(phase.std()) == pytest.approx(1.5, rel=0.03)
    hz, density = signal.welch(phase, RATE_HZ, nperseg=2**13, detrend=False)
    lorentzian = np.radians(1.5) ** 2 * 2 / (np.pi * loop_hz) / (1 + (hz / loop_hz) ** 2)
    for least, most in (0.1, 0.5), (0.5, 2), (5, 10):
        band = (hz > least * loop_hz) & (hz < most * loop_hz)
        assert db(np.mean(density[band] / lorentzian[band])) == pytest.approx(0, abs=0.5)


def line_db(samples, frequency):
    window = signal.get_window("blackmanharris", len(samples))
    turned = samples * np.exp(-2j * np.pi * frequency * np.arange(len(samples)))
    return db(abs(np.average(turned, weights=window)) ** 2)


def test_each_image_and_the_lo_leakage_lie_where_their_place_in_the_chain_puts_them():
    offset = 0.01
    flaws = {"tx_image_dbc": -35, "rx_image_dbc": -28, "lo_leakage_dbc": -50}
    received = through(tone(0.1), offset_hz=offset * RATE_HZ, **flaws)
    lines = [line_db(received, f) for f in (offset - 0.1, -offset - 0.1, offset)]
    assert lines - line_db(received, 0.1 + offset) == pytest.approx([-35, -28, -50], abs=0.2)


@pytest.mark.parametrize("evm_db", [-50, -30, -15])
def test_the_amplifier_has_its_evm_and_saturates(evm_db):
    sent = gaussian()
    clean, received = through(sent)[:-200], through(sent, evm_db=evm_db)[:-200]
    gain = np.vdot(clean, received) / np.vdot(clean, clean)
    assert db(power(received - gain * clean) / power(clean)) == pytest.approx(evm_db, abs=0.3)
    assert gain == pytest.approx(1, abs=0.005)
    levels = np.abs(through(np.repeat(np.complex64([0.1, 1, 10, 100]), 500), evm_db=evm_db))
    assert levels[250] < levels[750] and levels[1750] == pytest.approx(levels[1250], rel=0.01)


def test_the_amplifier_turns_on_at_a_burst_and_after_a_pause_but_not_after_zeros():
    sent = np.r_[tone(0, 3000), np.zeros(1000), tone(0, 6000)].astype(np.complex64)
    radio = emulator(
        si.Flaws(turn_on_s=300 / RATE_HZ), [si.Fault("underflow", *np.r_[6000, 500] / RATE_HZ)]
    )
    gain = np.abs(joined([*radio.send(sent[None], None, True, True), *radio.finish()]))[DELAY:]
    gain /= gain[2000]
    for start in 0, 6500:
        np.testing.assert_allclose(
            gain[start:][:900], 1 - 0.01 ** (np.arange(900) / 300), atol=1e-4
        )
    np.testing.assert_allclose(gain[4000:6000], 1, atol=1e-4)


def test_the_converter_rounds_and_clips():
    sent = gaussian()
    received = through(sent, bits=8)
    assert np.array_equal(received * 128, np.round(received * 128))
    assert power(received - through(sent)) == pytest.approx(2 / 128**2 / 12, rel=0.02)
    loud = through(100 * sent, bits=8).view(np.float32)
    assert (loud.min(), loud.max()) == (-1, 127 / 128)


def test_interference_has_its_level_share_and_length():
    silence, noisy = np.zeros(2**20, np.complex64), {"noise": True}
    noise = through(silence, noisy)
    flaws = {"interference_db": 20, "interference_share": 0.2, "interference_s": 200 / RATE_HZ}
    added = through(silence, noisy, **flaws) - noise
    edges = np.flatnonzero(np.diff(added != 0))
    assert db(power(added[added != 0]) / power(noise)) == pytest.approx(20, abs=0.1)
    assert np.mean(added != 0) == pytest.approx(0.2, rel=0.1)
    lengths, pauses = np.diff(edges)[::2], np.diff(edges)[1::2]
    assert np.median(lengths) == 200 and pauses.std() == pytest.approx(pauses.mean(), rel=0.15)


def test_a_spur_stands_over_the_noise_of_one_element():
    received = through(np.zeros(COUNT, np.complex64), {"noise": True}, spur_db=20, spur_hz=600e3)
    elements = np.mean(np.abs(np.fft.fft(received.reshape(-1, 256))) ** 2, axis=0)
    assert elements.argmax() == 10
    assert db(elements[10] / np.median(elements) - 1) == pytest.approx(20, abs=0.2)


def test_a_room_reaches_beyond_the_prefix_and_some_of_it_sways():
    room = Room(si.Flaws(room=30, room_db=25, swaying=3), NUM, 4)
    times_s = np.arange(2000) * 5 * NUM.cpi_s
    echoes = [room.echoes(time_s / NUM.cpi_s) for time_s in times_s]
    ranges_m = np.array([echo.range_m for echo in echoes[0]])
    amplitudes = np.array([[echo.amplitude for echo in cpi] for cpi in echoes])
    levels_db = db(np.abs(amplitudes[0]) ** 2)
    assert 1.2 < ranges_m.max() / NUM.prefix_range_m < 1.25
    assert levels_db.max() == pytest.approx(25)
    assert np.polyfit(np.log10(ranges_m), levels_db, 1)[0] == pytest.approx(-20, abs=5)
    moved_m = np.unwrap(np.angle(amplitudes), axis=0) * C / CARRIER_HZ / (4 * np.pi)
    moved_m = (moved_m - moved_m.mean(axis=0))[:, np.ptp(moved_m, axis=0) > 1e-9]
    assert moved_m.shape[1] == 3 and np.all(np.abs(np.ptp(moved_m, axis=0) - 5e-3) <= 3e-3)
    assert np.abs(np.fft.rfft(moved_m, axis=0)).argmax(axis=0) / times_s[-1] == pytest.approx(
        [1] * 3, abs=0.35
    )


def test_a_rooms_echoes_reach_the_receiver():
    sent, flaws = signal.resample(gaussian(3000), 4000).astype(np.complex64), {"room": 5}
    sent = np.r_[sent, np.zeros(1000, np.complex64)]
    received = through(sent, {"leakage_db": None}, **flaws)
    delays = 2 * np.fft.fftfreq(len(sent), 1 / RATE_HZ) / C
    response = sum(
        echo.amplitude * np.exp(-2j * np.pi * delays * echo.range_m)
        for echo in Room(si.Flaws(**flaws), NUM, 0).echoes(0)
    )
    ratio = (received / np.fft.ifft(np.fft.fft(sent) * response))[300:3700]
    assert np.median(np.abs(ratio / ratio[0] - 1)) < 0.01


@pytest.mark.parametrize("flaws", [si.Flaws(), EVERYTHING], ids=["none", "all"])
def test_the_cuts_of_the_stream_change_nothing(flaws):
    sent, results = gaussian(150_000), []
    faults = [
        si.Fault(kind, at_s, 4e-4)
        for kind, at_s in (("overflow", 2e-3), ("underflow", 4e-3), ("late", 6e-3))
    ]
    for cuts in [], np.cumsum(np.random.default_rng(2).choice([1, 2, 7, 500, 4001], 150)):
        radio = emulator(flaws, faults, stale_s=0.2, noise=True, targets=[si.Target(50, 9, 0)])
        pieces = list(radio.power_up())
        for part in np.split(sent, cuts):
            pieces += radio.send(part[None], None, False, False)
        pieces += radio.finish()
        results.append((joined(pieces).tobytes(), [p.time for p in pieces if p.time], radio.events))
    assert results[0] == results[1] and len(results[0][1]) == 3


@pytest.mark.filterwarnings("ignore:.*beyond the unambiguous speed")
@pytest.mark.parametrize("hold_range", [False, True])
def test_a_targets_first_range_holds_at_the_middle_of_the_first_cpi_sent(hold_range):
    # It comes a sample nearer in each CPI.
    sample_m = C / 2 / RATE_HZ
    target = si.Target(10 * sample_m, sample_m / NUM.cpi_s, 0)
    radio = emulator(targets=[target], leakage_db=None, hold_range=hold_range)
    cpi, pieces = np.zeros(NUM.cpi_samples + 512, np.complex64), list(radio.power_up())
    middle, first = NUM.cpi_samples // 2, radio.channel.fed
    cpi[middle - 100 : middle + 101] = signal.windows.gaussian(201, 4) * RMS
    for _ in range(3):
        pieces += radio.send(cpi[None], None, False, True)
    energy = np.abs(joined([*pieces, *radio.finish()])[first + DELAY :][: 3 * len(cpi)]) ** 2
    delays = [
        np.average(np.arange(len(cpi)), weights=row) - middle for row in energy.reshape(3, -1)
    ]
    moved = np.arange(3) * len(cpi) / NUM.cpi_samples * (not hold_range)
    assert delays == pytest.approx(10 - moved, abs=0.05)


def edges_of(pieces):
    """Where a steady signal begins and ends, less the pipeline's delay."""
    return (np.flatnonzero(np.diff(np.abs(joined(pieces)) > 0.05)) + 1 - DELAY).tolist()


def timed_bursts(radio, starts):
    """Bursts of 5000 samples, at so many samples after the receiver's first."""
    pieces = list(radio.power_up())
    for start in starts:
        pieces += radio.send(tone(0, 5000)[None], pieces[0].time.plus(start, RATE_HZ), True, True)
    return [*pieces, *radio.finish()]


def codes(radio):
    return [code for code, _ in radio.events if code != "burst_ack"]


def test_an_underflow_shifts_a_timed_stream_until_the_next_burst():
    radio = emulator(faults=[si.Fault("underflow", 1000 / RATE_HZ, 700 / RATE_HZ)])
    pieces = timed_bursts(radio, [20_000, 30_000])
    assert edges_of(pieces) == [20_000, 21_000, 21_700, 25_700, 30_000, 35_000]
    assert codes(radio) == ["underflow"]
    before, after, next_burst = joined(pieces)[[20_500, 22_500, 31_000]]
    assert after == pytest.approx(before, abs=1e-4) and abs(next_burst - before) > 0.01


def test_a_late_burst_loses_what_is_late():
    radio = emulator()
    assert edges_of(timed_bursts(radio, [20_000, 22_000])) == [20_000, 27_000]
    assert codes(radio) == ["time_error"] * 2  # One for each packet that was late.


def test_a_lime_tags_its_samples_but_sends_at_once():
    radio = emulator(timestamps="receive")
    start, end = edges_of(timed_bursts(radio, [20_000, 30_000]))
    assert start < 13_000 and end - start == 10_000 and codes(radio) == []


def received_with_times(*chain, top=None):
    samples, tags = stream(*chain, top=top, with_tags=True)
    return samples, [(at, sum(value)) for at, key, value in tags if key == "rx_time"]


def test_a_stale_first_time_is_followed_by_an_overflow():
    radio = si.EmulatedRadio(WAVEFORM, stale_s=0.3, paced=False)
    _, ((first, old_s), (second, new_s)) = received_with_times(source(gaussian(1000)), radio)
    assert (first, second) == (0, 4088)
    assert new_s - old_s == pytest.approx(0.3 + 4088 / RATE_HZ, abs=1e-9)


def test_the_block_has_a_models_flaws_by_name_and_none_by_default():
    default, none, named, given = (
        stream(source(gaussian(9000)), si.EmulatedRadio(WAVEFORM, paced=False, **options)).tobytes()
        for options in (
            {},
            {"flaws": si.Flaws()},
            {"flaws": "b210"},
            {"flaws": si.Flaws.of("b210")},
        )
    )
    assert default == none != named == given


def test_only_a_full_output_puts_the_wall_clock_ahead_of_the_stream():
    readings = iter([0, 0.004, 5, 5.03])
    clock = WallClock(0.01, lambda: next(readings))
    clock.advance(emulated_s=0.1)
    assert clock.device_s == 0.004
    clock.advance(emulated_s=0.1)
    assert (clock.device_s, clock.overflow_s(0.1)) == (0.1, 0)
    clock.advance(emulated_s=0.1, output_was_full=True)
    assert clock.overflow_s(0.1) == pytest.approx(0.02)


class Pausing(gr.sync_block):
    """Passes samples on, and once stops for a while."""

    def __init__(self, pause_s):
        super().__init__("pausing", [np.complex64], [np.complex64])
        self.pause_s = pause_s

    def work(self, inputs, outputs):
        if self.nitems_read(0) > 100_000:
            time.sleep(self.pause_s)
            self.pause_s = 0
        outputs[0][:] = inputs[0]
        return len(outputs[0])


@pytest.mark.wall_clock
@pytest.mark.parametrize("slow", ["consumer", "transmitter", "emulator"])
def test_a_clock_that_does_not_wait(slow, monkeypatch):
    num = si.Numerology(CARRIER_HZ, 2e3, 200, 64, cp_samples=32)
    radio = si.EmulatedRadio(si.Waveform(num, WAVEFORM.mask), waits=False, buffer_s=0.2)
    if slow == "emulator":
        delays_s, collect = [0, 0.6, 0, 0, 0, 0], RadioEmulator._collect

        def slowly(self, ended=False):
            time.sleep(delays_s.pop() if delays_s else 0)
            return collect(self, ended)

        monkeypatch.setattr(RadioEmulator, "_collect", slowly)
    top, store = gr.top_block(), blocks.message_debug()
    top.msg_connect(radio, "async_msgs", store, "store")
    before, after = Pausing(0.6 * (slow == "transmitter")), Pausing(0.6 * (slow == "consumer"))
    _, times = received_with_times(source(gaussian(500_000)), before, radio, after, top=top)
    events = [messages.async_event(store.get_message(i))[0] for i in range(store.num_messages())]
    assert events == [["underflow"]] * (slow == "transmitter")
    lost_s = [t - times[0][1] - at / num.sample_rate_hz for at, t in times[1:]]
    assert len(lost_s) == (slow == "consumer") and all(0.2 < length < 0.9 for length in lost_s)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flaws": "b201"}, "did you mean 'b210'"),
        ({"flaws": {"bits": 8}}, "must be a Flaws"),
        ({"flaws": si.Flaws(offset_hz=9e6)}, "outside the receiver's band"),
        ({"timestamps": "transmit"}, "true, false or 'receive'"),
        ({"stale_s": -1}, "stale_s is -1"),
        ({"waits": False, "buffer_s": 0}, "buffer_s is 0"),
    ],
)
def test_wrong_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        si.EmulatedRadio(WAVEFORM, **options)


@pytest.mark.parametrize("name", [field.name for field in fields(si.Flaws)])
def test_every_flaw_is_checked_explained_and_in_grc(name):
    with pytest.raises(ValueError, match=f"{name} is nan"):
        si.Flaws(**{name: float("nan")})
    block = yaml.safe_load(
        (Path(si.__file__).parent / "grc/sparse_isac_emulated_radio.block.yml").read_text()
    )
    (default,) = (entry["default"] for entry in block["parameters"] if entry["id"] == name)
    assert eval(default) == getattr(si.Flaws(), name)
    assert name in si.Flaws.__doc__ and f"{name}=${{{name}}}" in block["templates"]["make"]


def test_grc_makes_a_model_and_custom_flaws():
    radio = {"block": "sparse_isac_emulated_radio"}
    done = flowgraph(
        {
            "waveform": {"symbols": 8},
            "zeros": {"block": "blocks_null_source"},
            "lime": radio | {"model": "lime", "timestamps": '"receive"', "room": "1e1"},
            "custom": radio | {"bits": "8.0", "clock_ppm": 3, "waits": False, "timestamps": False},
            "end": {"block": "blocks_null_sink"},
        },
        ["zeros 0 lime 0", "lime 0 custom 0", "custom 0 end 0"],
    )
    assert done.returncode == 0, done.stdout + done.stderr
    code = "import made; top = made.made(); print(top.lime.flaws, top.custom.flaws)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, timeout=60)
    assert f"{si.Flaws.of('lime', room=10)} {si.Flaws(bits=8, clock_ppm=3)}" in printed
