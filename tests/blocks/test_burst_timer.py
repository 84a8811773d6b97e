"""The burst timer's stream and tags: with a scripted clock, and around the emulated radio."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks import messages
from gnuradio.sparse_isac.blocks.base import Block
from gnuradio.sparse_isac.blocks.ports import SAMPLES
from gnuradio.sparse_isac.ofdm.bursts import Stamp, burst_period, start_lead_samples
from rigs import source, stream, tag

NUM = si.Numerology(3.5e9, 15e3, 200, 64, cp_samples=32)
WAVEFORM = si.Waveform(NUM, si.allocate(NUM, active=60, seed=1))
RATE_HZ, PERIOD = NUM.sample_rate_hz, burst_period(NUM)
PERIOD_S = PERIOD / RATE_HZ
EPOCH_S = 7.25


def scripted(script, cpis=8, waveform=WAVEFORM, numbers=None):
    """`script` has the clock's fields as they are when each CPI is next. Returns the stream, the
    place of each CPI in it, each burst's first sample and time in periods, the bursts' last
    samples, and the timer's reports."""
    num, script = waveform.numerology, dict(script)

    class Timer(si.BurstTimer):
        def process(self, inputs, outputs):
            if (fields := script.pop(self.nitems_read(0) / num.cpi_samples, None)) is not None:
                clock = {"epoch_seconds": 7, "epoch_fraction": 0.25, "elapsed_s": -0.1} | fields
                self._on_clock(messages.to_pmt(clock))
            return super().process(inputs, outputs)

    top, store, timer = gr.top_block(), blocks.message_debug(), Timer(waveform)
    top.msg_connect(timer, "async_msgs", store, "store")
    starts = [
        tag(i * num.cpi_samples, "cpi_start", {"cpi": n}) for i, n in enumerate(numbers or ())
    ]
    ones = source(np.ones(cpis * num.cpi_samples), starts)
    samples, tags = stream(ones, timer, top=top, with_tags=True)
    places = {value["cpi"]: at for at, key, value in tags if key == "cpi_start"}
    period_s = burst_period(num) / RATE_HZ
    bursts = [
        (at, round((sum(value) - EPOCH_S) / period_s, 6))
        for at, key, value in tags
        if key == "tx_time"
    ]
    assert [at for at, key, _ in tags if key == "tx_sob"] == [at for at, _ in bursts]
    ends = [at for at, key, _ in tags if key == "tx_eob"]
    return (
        samples,
        places,
        bursts,
        ends,
        [store.get_message(i) for i in range(store.num_messages())],
    )


def test_one_timed_stream_that_is_the_untimed_one():
    samples, places, bursts, ends, reports = scripted({0: {}, 3: {"broken_s": None}})
    assert (bursts, ends, reports) == ([(0, 0)], [], [])
    assert places == {cpi: cpi * PERIOD for cpi in range(8)}
    untimed = stream(source(np.ones(8 * NUM.cpi_samples)), si.BurstTimer(WAVEFORM, timed=False))
    assert len(untimed) == 8 * PERIOD and np.array_equal(samples, untimed[: len(samples)])
    for cpi, period in enumerate(untimed.reshape(8, -1)):
        symbols = period[: NUM.cpi_samples].reshape(NUM.symbols, -1)
        turns = symbols.mean(axis=1)[Stamp(WAVEFORM.layout).rows]
        assert Stamp(WAVEFORM.layout).read(turns, np.abs(turns)) == (cpi, True)
        assert not period[NUM.cpi_samples :].any()


def test_a_break_opens_one_new_burst_however_often_it_is_told():
    script = {0: {}} | {cpi: {"broken_s": (1 + cpi / 10) * PERIOD_S} for cpi in range(3, 8)}
    samples, places, bursts, ends, reports = scripted(script)
    assert (bursts, ends, reports) == ([(0, 0), (places[3], 3)], [places[3] - 1], [])
    assert places[7] - places[3] == 4 * PERIOD
    # The device has most of the gap to close one burst and arm the next.
    assert places[3] <= 3 * PERIOD - 256 and not samples[places[3] - 128 : places[3]].any()


def test_cpis_whose_time_has_passed_are_skipped_and_reported_as_such():
    script = {0: {}, 2: {"broken_s": PERIOD_S, "elapsed_s": 3.5 * PERIOD_S}}
    _, places, bursts, _, reports = scripted(script)
    assert list(places) == [0, 1, 6, 7] and bursts == [(0, 0), (places[6], 6)]
    assert [messages.async_event(report)[0] for report in reports] == [["time_error"]] * 4
    assert all(
        pmt.to_python(pmt.dict_ref(pmt.cdr(r), pmt.intern("skipped"), pmt.PMT_F)) for r in reports
    )


def test_lateness_that_outlasts_a_new_burst_leaves_cpis_out():
    def late(until):
        until_s = until * PERIOD_S
        return {"broken_s": until_s, "late_since_s": 0.5 * PERIOD_S, "late_until_s": until_s}

    _, _, bursts, _, _ = scripted({0: {}, 2: late(1), 9: late(6.4)}, cpis=16)
    assert [period for _, period in bursts] == [0, 2, 9 + 3]


def test_a_cpi_that_is_left_out_upstream_does_not_move_the_rest():
    _, places, bursts, _, _ = scripted({0: {}}, cpis=4, numbers=[0, 1, 5, 6])
    assert bursts == [(0, 0), (places[5], 5)]


@pytest.mark.parametrize("elapsed_s", [-0.001, 0.3])
def test_a_late_start_puts_the_schedule_off(elapsed_s):
    script = {0: {"elapsed_s": elapsed_s}, 4: {"broken_s": elapsed_s + 0.05 + 2 * PERIOD_S}}
    _, places, bursts, _, reports = scripted(script)
    periods = np.ceil((elapsed_s + 0.05) / PERIOD_S)
    assert list(places) == list(range(8)) and reports == []
    assert bursts == [(0, periods), (places[4], periods + 4)]


def test_without_a_stamp_a_late_start_skips():
    num = si.Numerology(3.5e9, 15e3, 200, 16, cp_samples=32)
    short = si.Waveform(num, si.allocate(num, active=60, seed=1))
    _, places, bursts, _, reports = scripted({0: {"elapsed_s": 0.01}}, 30, short)
    first = min(places)
    assert bursts == [(0, first)] and len(reports) == first > 0.01 * RATE_HZ / burst_period(num)


class Clock(Block):
    """The aligner's part in the timing, and no more. It keeps the stream by its times."""

    def __init__(self):
        super().__init__([SAMPLES])
        self.epoch, self.broken_s, self.place, self.pieces = None, None, 0, []
        self.message_port_register_out(messages.CLOCK_PORT)
        self.listen(messages.ASYNC_PORT, self.on_event)

    def on_event(self, message):
        if "burst_ack" not in messages.async_event(message)[0]:
            spec = pmt.dict_ref(pmt.cdr(message), pmt.intern("time_spec"), pmt.PMT_NIL)
            seconds, fraction = pmt.to_python(spec)
            self.broken_s = seconds - self.epoch.seconds + fraction - self.epoch.fraction

    def process(self, inputs, outputs):
        first, count = self.nitems_read(0), len(inputs[0])
        for found in self.get_tags_in_range(0, first, first + count, messages.RX_TIME):
            if found.offset > first:
                count = found.offset - first
                break
            time = messages.time_from_pmt(found.value)
            self.epoch = self.epoch or time.plus(start_lead_samples(NUM), RATE_HZ)
            self.place = round(time.samples_since(self.epoch, RATE_HZ))
        self.pieces.append((self.place, inputs[0][:count].copy()))
        self.place += count
        self.consume(0, count)
        clock = {"epoch_seconds": self.epoch.seconds, "epoch_fraction": self.epoch.fraction}
        clock |= {"elapsed_s": self.place / RATE_HZ, "broken_s": self.broken_s}
        self.publish(messages.CLOCK_PORT, clock, wait=False)
        return 0


def on_schedule(cpis, **options):
    """The number of each CPI that arrives whole at the start of a period, by that period."""
    top, timer, clock = gr.top_block(), si.BurstTimer(WAVEFORM), Clock()
    radio = si.EmulatedRadio(WAVEFORM, delay_samples=20, droop_db=0, paced=False, **options)
    top.connect(si.Mapper(WAVEFORM, cpis), si.Modulator(WAVEFORM), timer, radio, clock)
    top.msg_connect(radio, "async_msgs", clock, "async_msgs")
    top.msg_connect(clock, "clock", timer, "clock")
    si.run(top)
    received = np.zeros((clock.place // PERIOD + 1) * PERIOD, np.complex64)
    for place, samples in clock.pieces:
        samples, place = samples[max(20 - place, 0) :], max(place - 20, 0)
        received[place : place + len(samples)] = samples
    sent = stream(si.Mapper(WAVEFORM, 1), si.Modulator(WAVEFORM)).reshape(NUM.symbols, -1)
    numbers = {}
    for period, samples in enumerate(received.reshape(-1, PERIOD)):
        symbols = samples[: NUM.cpi_samples].reshape(sent.shape)
        leakage = (symbols * sent.conj()).sum(axis=1)
        if (
            abs(leakage) > 0.9 * np.linalg.norm(symbols, axis=1) * np.linalg.norm(sent, axis=1)
        ).all():
            stamp = Stamp(WAVEFORM.layout)
            turns = leakage[stamp.rows] / leakage[0]
            numbers[period] = stamp.read(turns, np.abs(turns))[0]
    return numbers


@pytest.mark.parametrize("waits", [True, False])
def test_a_stale_first_time_costs_no_cpi(waits):
    numbers = on_schedule(10, stale_s=0.3, waits=waits, buffer_s=1)
    assert list(numbers.values()) == list(range(10))
    assert min(numbers) * PERIOD_S > 0.2 and max(numbers) - min(numbers) == 9


@pytest.mark.parametrize("kind", ["underflow", "late", "overflow"])
@pytest.mark.parametrize("periods", [0.01, 3.3, 130.4])
def test_the_stream_is_back_on_schedule_after_a_fault(kind, periods):
    cpis = 45 + int(periods)
    numbers = on_schedule(cpis, faults=[si.Fault(kind, 5.5 * PERIOD_S, periods * PERIOD_S)])
    assert all(period == number for period, number in numbers.items())
    assert set(range(5)) | set(range(cpis - 15, cpis)) <= set(numbers)
    # An underflow also shifts the CPIs that are on their way to the radio.
    assert cpis - len(numbers) <= periods + (20 if kind == "underflow" else 4)
