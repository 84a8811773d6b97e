"""Each stage of the receiver, against a closed form."""

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import kernels
from gnuradio.sparse_isac.model.device_time import DeviceTime
from gnuradio.sparse_isac.receiver.chain import Chain, Verdict
from gnuradio.sparse_isac.receiver.clock import Clock, RunningMean
from gnuradio.sparse_isac.receiver.damage import blank_damage
from gnuradio.sparse_isac.receiver.drift import drift_of
from gnuradio.sparse_isac.receiver.grid import ChannelGrid
from gnuradio.sparse_isac.receiver.search.correlator import Correlator, Match
from gnuradio.sparse_isac.receiver.static_channel import StaticChannel
from gnuradio.sparse_isac.receiver.time_tags import TimeTags
from gnuradio.sparse_isac.receiver.training import Schedule
from scenes import gaussian, rms
from wire import LEAD, Wire, delayed

SIZES = {
    "sparse": (si.Numerology(3.5e9, 60e3, 200, 128, cp_samples=18), 60),
    "full": (si.Numerology(5.8e9, 30e3, 100, 256, cp_samples=12), None),
}


@pytest.fixture(params=SIZES)
def wire(request):
    return Wire(*SIZES[request.param])


def test_a_locked_cpi_takes_one_pass_and_gives_the_paths_response(wire):
    received, verdicts = wire.settled(lambda x, _: 0.5j * x + 0.1 * delayed(x, 7.3))
    expected = 0.5j + 0.1 * np.exp(-2j * np.pi * 7.3 * received.grid.frequencies)
    assert verdicts == [Verdict.GOOD] and not received.grid.lost_rows + received.grid.lost_columns
    assert received.grid.static == pytest.approx(expected, abs=0.005)
    assert received.path.amplitude == pytest.approx(0.5j, abs=0.002)
    assert received.path.strongest_behind == pytest.approx(0.1, rel=0.05)
    assert received.noise == pytest.approx(wire.noise, rel=0.05)
    assert (wire.clock.cfo, wire.clock.sfo) == (0, 0)


@pytest.mark.parametrize("step", [1.12, 2, np.exp(0.1j), np.exp(3j)])
@pytest.mark.parametrize("share", [0.1, 0.45, 0.6])
def test_a_step_in_gain_or_phase_costs_the_shorter_side_and_leaves_no_trace(wire, share, step):
    wire.settled(lambda x, _: x)
    at = share * wire.num.cpi_samples
    received, _ = wire.settled(lambda x, t: x * np.where(t - t[0] - LEAD < at, 1, step))
    assert received.grid.lost_rows == pytest.approx(min(share, 1 - share) * wire.num.symbols, abs=3)
    assert received.noise == pytest.approx(wire.noise, rel=0.1)


def test_the_search_finds_the_sample_and_the_cfo(wire):
    heard = wire.heard(lambda x, t: delayed(x, 0.25) * np.exp(2j * np.pi * 0.0123 * t), 0)
    found = Correlator(wire.sending).search(heard.samples[: LEAD + 20_000], 0)
    match = next(each for each in found if isinstance(each, Match))
    assert match.sent % wire.sending.period == pytest.approx(20_000 - 0.25, abs=0.13)
    assert match.offset == pytest.approx(0.0123, abs=1e-6)


def test_the_clock_finds_a_delay_and_a_cfo(wire):
    received, _ = wire.settled(lambda x, t: delayed(x, 0.2) * np.exp(2j * np.pi * 3e-6 * t))
    assert wire.clock.cfo == pytest.approx(3e-6, abs=3e-9)
    assert wire.clock.heard - wire.clock.sent == pytest.approx(0.2, abs=0.002)
    assert received.noise == pytest.approx(wire.noise, rel=0.05)


def test_the_clock_finds_an_sfo(wire):
    def drifting(x, t):
        middle = t.mean()
        at = delayed(x, 1e-6 * middle)
        return at + 1e-6 * (t - middle) * (delayed(at, 0.01) - delayed(at, -0.01)) / 0.02

    received, verdicts = wire.settled(drifting)
    assert wire.clock.sfo == pytest.approx(1e-6, rel=0.03) and verdicts == [Verdict.GOOD]
    assert received.noise < 1.3 * wire.noise


def test_the_delays_error_bar_is_the_bound(wire):
    errors = []
    for _ in range(150):
        grid = wire.chain.demodulate(
            wire.heard(lambda x, _: x, 0), wire.clock, 0, wire.sending.sent(0)
        )
        grid.blank(np.arange(wire.num.symbols) >= 64)
        errors.append((path := StaticChannel(wire.num.fft_size).fit(grid)).delay)
    elements = 64 * grid.frequencies.size
    bound = np.sqrt(wire.noise / (8 * np.pi**2 * elements * grid.frequencies.var()))
    assert np.sqrt(path.delay_variance(wire.noise)) == pytest.approx(bound, rel=0.02)
    assert np.std(errors) == pytest.approx(bound, rel=0.17)


def test_slow_cpe_is_taken_out(wire):
    period = wire.sending.period
    received, _ = wire.settled(lambda x, t: x * np.exp(0.1j * np.cos(2 * np.pi * t / period)))
    assert np.angle(received.grid.channel.mean(axis=1)).std() < 0.003


def test_ici_is_cancelled(wire):
    size = wire.num.fft_size
    received, _ = wire.settled(lambda x, t: x * np.exp(0.1j * np.sin(2 * np.pi * 3 * t / size)))
    grid = received.grid
    assert received.noise > 10 * wire.noise
    assert grid.noise(grid.residuals(grid.static[None])) < wire.noise + received.noise / 40


def test_the_receivers_image_and_dc_are_found(wire):
    received, _ = wire.settled(
        lambda x, _: (y := x + 0.5j * delayed(x, 6)) + 0.02j * y.conj() + 0.003
    )
    assert wire.chain.distortion.front_end.image == pytest.approx(0.02j, abs=0.001)
    assert received.noise == pytest.approx(wire.noise, rel=0.06) and not received.grid.lost_columns


def test_the_transmitters_distortion_is_put_into_what_was_sent(wire):
    power = wire.sending.gain**2 * wire.sending.columns.size

    def amplifier(x):
        return x * (1 - 0.03 * np.abs(x) ** 2 / power) + 0.02 * x.conj()

    received, _ = wire.settled(lambda x, _: amplifier(x) + 0.5 * delayed(amplifier(x), 6), 14)
    assert received.noise == pytest.approx(wire.noise, rel=0.06)
    assert np.array_equal(received.sent.intended.elements, wire.waveform.pilot_grid)


def test_isi_is_cancelled_and_its_echo_stays(wire):
    delay = wire.num.cp_samples + 40
    received, _ = wire.settled(lambda x, _: x + 0.3 * delayed(x, delay))
    expected = 1 + 0.3 * np.exp(-2j * np.pi * delay * received.grid.frequencies)
    assert received.noise == pytest.approx(wire.noise, rel=0.1)
    assert received.grid.static == pytest.approx(expected, abs=0.03)


def symbols(wire, first, end):
    return slice(LEAD + first * wire.num.symbol_samples, LEAD + end * wire.num.symbol_samples)


@pytest.mark.parametrize("kind", ["silence", "noise", "NaN", "rail", "slip"])
def test_exactly_the_damaged_symbols_are_blanked(wire, kind):
    def damaged(x, _):
        x, part = x.copy(), symbols(wire, 20, 31)
        hit = x[part] + x.std() * wire.rng.standard_normal(x[part].size) / 10
        options = {"silence": 0, "noise": hit, "NaN": np.nan, "slip": np.roll(x[part], 2)}
        x[part] = options.get(kind, 0.995)
        return x

    wire.settled(lambda x, _: x, 2)
    received, _ = wire.receive(damaged)
    assert np.flatnonzero(received.grid.per_row == 0).tolist() == list(range(20, 31))
    assert received.grid.lost_rows == 11 and received.noise < 1.1 * wire.noise


def test_a_gap_is_blanked_beside_a_mover_that_is_stronger_than_the_reference_path(wire):
    def with_mover(x, t):
        return 0.2 * x + 0.6 * delayed(x, 1.7) * np.exp(2j * np.pi * 9.3 * t / wire.num.cpi_samples)

    def with_gap(x, t):
        x = with_mover(x, t)
        x[symbols(wire, 20, 60)] = 0
        return x

    wire.settled(lambda x, _: 0.2 * x, 2)
    received, _ = wire.receive(with_gap)
    assert not received.grid.per_row[20:60].any() and received.grid.lost_rows < 44


def test_an_amplifier_that_settles_after_a_gap_is_blanked_until_noise_hides_it(wire):
    def settling(x, t):
        x, since = x.copy(), np.arange(x.size) - symbols(wire, 20, 24).stop
        x[symbols(wire, 20, 24)] = 0
        x[since >= 0] *= -np.expm1(-since[since >= 0] / (1.5 * wire.num.symbol_samples))
        jitter = wire.rng.normal(0, 0.02, x.size // wire.num.symbol_samples + 2)
        return x * np.exp(1j * jitter[since // wire.num.symbol_samples])

    wire.settled(lambda x, _: x, 2)
    grid = wire.receive(settling)[0].grid
    amplitudes = np.abs(grid.channel[grid.per_row > 0].mean(axis=1))
    assert np.ptp(amplitudes) < 8 * np.sqrt(wire.noise / 2 / grid.per_column.size)
    assert grid.lost_rows < 20


def test_the_two_iq_images_are_told_apart_once_the_oscillator_has_changed_its_phase():
    wire = Wire(si.Numerology(3.5e9, 60e3, 61, 128, fft_size=128, cp_samples=16), snr_db=50)

    def mixed(phase):
        def channel(x, _):
            x = (x + 0.02 * x.conj()) * np.exp(1j * phase)
            return x + 0.015j * x.conj()

        return channel

    for phase in (0.3, 1.5):
        wire.chain.schedule.is_due = True
        wire.settled(mixed(phase), 6)
    wire.chain.schedule.is_due = False
    assert wire.receive(mixed(2.6))[0].noise == pytest.approx(wire.noise, rel=0.1)
    assert wire.chain.distortion.front_end.image == pytest.approx(0.015j, abs=5e-4)


def test_a_jammed_subcarrier_is_blanked(wire):
    tone = wire.chain.reader.frequencies[7]
    received, _ = wire.settled(lambda x, t: x + wire.sending.gain * np.exp(2j * np.pi * tone * t))
    assert np.flatnonzero(received.grid.per_column == 0).tolist() == [7]


@pytest.mark.parametrize("first", [0, 55, 94])
def test_a_cpi_with_less_than_half_left_is_refused(wire, first):
    def missing(x, _):
        x, count = x.copy(), wire.num.symbols
        x[symbols(wire, 0, count * 55 // 100 if first else count)] = np.nan
        x[symbols(wire, 0, count * first // 100)] = np.nan
        return x

    assert wire.receive(missing) == (None, [Verdict.TOO_LITTLE_LEFT])


def test_noise_alone_has_no_reference_path(wire):
    assert wire.receive(lambda x, _: 0 * x) == (None, [Verdict.NO_REFERENCE_PATH])


def test_the_cancellers_learn_nothing_from_a_cpi_that_is_half_damaged():
    wire = Wire(si.Numerology(3.5e9, 60e3, 60, 32, cp_samples=8), 20, 30)
    for at in range(LEAD + 950, LEAD + 1350, 10):
        wire.settled(lambda x, _: x, 2)
        wire.chain.schedule.is_due, clock = True, vars(wire.clock).copy()
        wire.receive(lambda x, _, at=at: np.r_[x[:at], np.zeros(150), x[at:-150]])
        vars(wire.clock).update(clock)
        assert not any(wire.chain.distortion.front_end)


def test_a_level_that_taught_nothing_is_trained_on_rarely_and_a_new_one_at_once():
    schedule, trainings = Schedule(), []
    for cpi, noise in enumerate([1, 1, 2, 2, 2, 2, 2] * 50 + [9] * 5):
        if schedule.is_due:
            schedule.trained(has_learnt=False)
            trainings.append(cpi)
        schedule.passed(noise)
    gaps = np.diff(trainings[:-1])
    assert len(gaps) > 5 and all(64 <= gap <= 71 for gap in gaps[3:])
    assert trainings[-1] == 351


@pytest.mark.parametrize("has_holes", [False, True])
def test_a_loud_subcarrier_is_jammed_only_if_it_is_rough_in_time(has_holes):
    rng = np.random.default_rng(4)
    channel, powers = 10 + gaussian(rng, 200, 40), np.float32(rng.random((200, 40)) < 0.6)
    channel[:, 7] += 6 * np.exp(0.02j * np.arange(200))
    channel[:, 20] += 6 * gaussian(rng, 200)
    channel = (channel * (powers if has_holes else 1)).astype(np.complex64)
    axes = np.arange(200.0), np.arange(40) / 64
    grid = ChannelGrid(channel, powers if has_holes else None, *axes, kernels.select("cpp"))
    blank_damage(grid)
    assert np.flatnonzero(grid.per_column == 0).tolist() == [20] and not grid.lost_rows


def test_the_stamp_gives_the_cpis_number(wire):
    heard = wire.heard(lambda x, _: x, 4321)._replace(base=wire.sending.start(4000) - LEAD)
    outcome = wire.chain.receive(heard, wire.clock, 4000, wire.numbering, wire.out)
    assert outcome[:2] == (Verdict.RENUMBERED, 4321)


@pytest.mark.parametrize("cells", [0.4, 0.7, 1.0, 1.4, None])
@pytest.mark.parametrize("size", [0.1, 0.4])
def test_range_zeros_error_bar_covers_a_near_echo_and_not_a_droop(cells, size):
    rng, errors, bars = np.random.default_rng(2), [], []
    for phase in np.arange(12) / 12:
        x = (np.sort(rng.choice(200, 60, replace=False)) - 100) / 256
        echo = size * np.exp(2j * np.pi * (phase - x * 1.28 * cells)) if cells else 0
        static = (1 - 2 * x**2) * (1 + echo) + 5e-4 * rng.standard_normal(120).view(complex)
        grid = ChannelGrid(static[None].astype(np.complex64), None, x[:1], x, kernels.select())
        path = StaticChannel(256).fit(grid)
        errors.append(path.delay)
        bars.append(np.sqrt(path.pull**2 + path.delay_variance(path.misfit)))
    assert np.max(np.abs(errors) / bars) < 4 and np.mean(np.square(errors) / np.square(bars)) < 4
    assert np.median(bars) < 5 * np.max(np.abs(errors)) and (cells or max(bars) < 2e-4)


@pytest.mark.parametrize("leakage", [0.7, 0])
def test_a_further_antenna_keeps_the_first_ones_delay_beside_a_near_echo(wire, leakage):
    """Without any leakage, it is a channel that begins a cell late, and has no reference path."""
    first, _ = wire.settled(lambda x, _: x, 2)
    delay, further = first.path.cell, Chain(wire.sending, 1.0, "cpp")
    heard = wire.heard(lambda x, _: leakage * x + delayed(x, delay), first.cpi)
    outcome = further.receive(
        heard, first.cut_by, first.cpi, wire.numbering, wire.out.copy(), first
    )
    mean = np.mean(leakage + np.exp(-2j * np.pi * first.grid.frequencies * delay))
    assert outcome.received.path.amplitude == pytest.approx(mean if leakage else 0, rel=0.2)


def test_a_running_mean_averages_and_starts_afresh_at_a_jump():
    mean = RunningMean()
    for value in (10, 12, 11, 9):
        mean = mean.with_one_more(value, 1, 64)
    assert mean == pytest.approx((10.5, 4, 0.25))
    assert mean.with_one_more(16, 1, 64) == (16, 1, 1)
    assert (RunningMean(0.4, 1, 0.01).unless_zero, RunningMean(0.6, 1, 0.01).unless_zero) == (
        0,
        0.6,
    )


def test_a_running_mean_weights_a_surer_measurement_by_least_squares():
    values, variances, mean = [40, -0.3, 0.1, 0.2], np.array([900, 4, 2, 1]), RunningMean()
    for value, variance in zip(values, variances, strict=True):
        mean = mean.with_one_more(value, variance, 64)
    assert mean == pytest.approx(
        (np.average(values, weights=1 / variances), 4, 1 / np.sum(1 / variances))
    )


def test_a_running_mean_follows_a_drift_through_a_long_disturbance():
    mean = RunningMean()
    for value, variance in [(0, 1e-4)] * 20 + [(1, 1)] * 20:
        mean = mean.with_one_more(value, variance, 8)
    assert mean == pytest.approx((1 - (7 / 8) ** 20, 8, 1 / 8))


def test_a_cpi_that_knows_little_of_the_cfo_leaves_a_shared_oscillator_alone(wire):
    received, _ = wire.settled(lambda x, _: x)
    grid, path, middle = received.grid, received.path, wire.chain.middle(received.cpi)
    drift = drift_of(grid, path, grid.residuals(path.probes))
    wild = drift._replace(cfo=300 * drift.cfo_variance**0.5, cfo_variance=1e4 * drift.cfo_variance)
    for later, own in enumerate([wild, drift, drift], 1):
        correction = wire.clock.follow(middle + later, grid.times, path, own, received.noise)
        assert wire.clock.cfo == 0 and not correction.phases.any()


@pytest.mark.parametrize("columns", [20, 24, 40])
@pytest.mark.parametrize("echo", [0, 0.05])
def test_a_droop_on_few_subcarriers_leaves_range_zero_within_its_error_bar(columns, echo):
    rng, scores, others = np.random.default_rng(columns), [], []
    for _ in range(60):
        x = (np.sort(rng.choice(60, columns, replace=False)) - 30) / 64
        static = (1 - 0.2 * np.sin(np.pi * x) ** 2) * (1 + echo * np.exp(-2j * np.pi * x * 9.25))
        values = (static + 0.02 * gaussian(rng, 32, columns)).astype(np.complex64)
        path = StaticChannel(64).fit(ChannelGrid(values, None, np.arange(32), x, kernels.select()))
        scores.append(path.delay / np.sqrt(path.pull**2 + path.delay_variance(0.02**2)))
        others.append(path.strongest_other)
    assert rms(scores) == pytest.approx(1, abs=0.3)
    assert np.quantile(others, 0.5 if echo else 0.95) == pytest.approx(
        0.9 * echo, abs=0.005 * echo / 0.05
    )


def test_the_delays_error_bar_counts_what_a_near_path_takes():
    rng, x, fit, paths = np.random.default_rng(1), np.arange(-30, 30) / 64, StaticChannel(64), []
    for _ in range(300):
        values = 1 + 0.3 * np.exp(-2j * np.pi * x * 3) + 0.02 * gaussian(rng, 8, 60)
        grid = ChannelGrid(values.astype(np.complex64), None, np.arange(8), x, kernels.select())
        paths.append(fit.fit(grid))
    bars = np.sqrt([path.delay_variance(0.02**2) for path in paths])
    assert np.std([path.delay for path in paths]) == pytest.approx(rms(bars), rel=0.15)


def test_time_tags_count_what_an_overflow_lost():
    tags = TimeTags(1e6)
    assert not tags.add(0, DeviceTime(5, 0.0)) and tags.add(1000, DeviceTime(5, 0.0012505))
    assert tags.to_device(1100) == pytest.approx(1350.5) and tags.to_stream(1100) == 1000
    assert tags.locate(np.array([900.0, 990, 1300]), 4, 64)[1].tolist() == [True, False, True]


def test_a_clock_turns_sent_into_heard_and_back():
    clock = Clock(100, 130, sfo=1e-3)
    assert (clock.heard_at(2100), clock.sent_at(2132)) == pytest.approx((2132, 2100), abs=1e-9)


def test_one_cpi_gives_the_cfo_and_the_phases_that_undo_it(wire):
    heard = wire.heard(lambda x, t: x * np.exp(2j * np.pi * 1e-6 * t), 0)
    grid = wire.chain.demodulate(heard, wire.clock, 0, wire.sending.sent(0))
    grid.blank(np.arange(wire.num.symbols) >= 100)  # The last ones carry the CPI's number.
    path = StaticChannel(wire.num.fft_size).fit(grid)
    drift = drift_of(grid, path, grid.residuals(path.probes))
    assert drift.cfo == pytest.approx(1e-6, rel=0.01)
    # With nothing but a steady turn to follow, the phases come from the clock's new CFO.
    for each in drift, drift._replace(cpe_power=0.0):
        phases = Clock(0, 0).follow(0, grid.times, path, each, wire.noise).phases
        assert np.polyfit(grid.times[:100], phases[:100], 1)[0] == pytest.approx(
            2e-6 * np.pi, rel=0.02
        )


def test_one_training_learns_the_transmitters_image(wire):
    def channel(x, _):
        return (sent := x + 0.05 * x.conj()) + 0.5 * delayed(sent, 6)

    outcome = wire.chain.receive(wire.heard(channel, 0), wire.clock, 0, wire.numbering, wire.out)
    assert outcome.verdict is Verdict.TRAINED
    sent = wire.heard(lambda x, _: x, 0).samples
    added = wire.chain.distortion.distort(sent.copy()) - sent
    assert np.vdot(sent.conj(), added) / np.vdot(sent, sent) == pytest.approx(0.05, abs=0.012)
