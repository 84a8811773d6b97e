"""Emulated bodies and ray-traced paths, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac import kernels
from rigs import cli, source, stream
from scenes import C, rms

NUM = si.Numerology(24e9, 480e3, 256, 256, 512, 128)
WAVEFORM = si.Waveform(NUM, np.ones(256, bool), "ones")
OFFSETS_HZ = (np.arange(256) - 128) * NUM.spacing_hz
TIMES_S = np.arange(256) * NUM.symbol_period_s


def grids_of(targets, mode, cpis=1, **options):
    channel = si.TargetChannel(WAVEFORM, targets, mode, noise=False, **options)
    chain = [channel]
    if mode == "samples":
        chain = [si.Modulator(WAVEFORM), channel, si.Demodulator(WAVEFORM)]
    return stream(si.Mapper(WAVEFORM, cpis), *chain, width=256).reshape(cpis, 256, 256)


@pytest.mark.parametrize("backend", kernels.BACKENDS)
@pytest.mark.parametrize("carrier", [20, 200, 20_000])
def test_a_cloud_delays_and_turns_a_sum_of_tones_as_the_formula_says(backend, carrier):
    """The carrier is in cycles per sample. The highest needs 25 nodes in a hop."""
    frequencies, n = np.array([-0.41, 0.003, 0.29]), np.arange(20_000)

    def sent(at):
        return np.exp(2j * np.pi * np.multiply.outer(at, frequencies)).sum(axis=-1)

    def delays(at):
        return np.array([[0.3], [127.999], [301.6]]) + [[1e-3], [2e-3], [-5e-4]] * np.sin(at / 9e3)

    amplitudes, out = np.array([1, 0.5j, -0.7]), np.ones(15_001, np.complex64)
    knots = delays(np.arange(-1, 50) * 400.0)
    kernels.select(backend).Cloud().add(sent(n), 1000, knots, amplitudes, 400, carrier, 77, out)
    own = delays(77 + n[: out.size])
    echoes = np.exp(-2j * np.pi * carrier * own) * sent(1000 + n[: out.size] - own)
    assert np.abs(out - 1 - amplitudes @ echoes).max() < 2e-3


def test_a_body_is_the_same_wherever_the_stream_is_cut():
    samples = stream(si.Mapper(WAVEFORM, 2), si.Modulator(WAVEFORM))
    targets = [si.Target(30, 12, 10, body="car"), si.Target(140, -3, 10, body="drone")]
    whole, cut = (
        stream(source(samples, most=most), si.TargetChannel(WAVEFORM, targets))
        for most in (None, 5000)
    )
    assert np.array_equal(whole, cut)


@pytest.mark.parametrize(
    ("body", "speed_mps", "length_m"),
    [("car", 12, 5), ("walker", 1.4, 0.3), ("cyclist", -5, 0.9), ("drone", 3, 0.1)],
)
def test_a_body_has_its_power_centre_and_length_on_average(body, speed_mps, length_m):
    """By the derivatives of the channel, which give the moments of its scatterers."""
    target = si.Target(30, speed_mps, 10, body=body)
    grids = np.concatenate([grids_of([target], "grid", seed=seed) for seed in range(60)])
    power = np.mean(np.abs(grids) ** 2)
    in_band = np.mean(grids[..., 4:] * grids[..., :-4].conj()) / power
    in_time = np.mean(grids[:, 1:] * grids[:, :-1].conj())
    rad_per_m = 16 * np.pi * NUM.spacing_hz / C
    centred = grids * np.exp(4j * np.pi * 30 * OFFSETS_HZ / C)
    spread_m = rms(np.abs(centred[..., 4:] - centred[..., :-4])) / power**0.5 / rad_per_m
    assert 10 * np.log10(power) == pytest.approx(10, abs=1)
    assert -np.angle(in_band) / rad_per_m == pytest.approx(30, abs=0.3)
    assert np.angle(in_time) * C / (4 * np.pi * 24e9 * TIMES_S[1]) == pytest.approx(
        speed_mps, abs=0.3
    )
    assert 12**0.5 * spread_m == pytest.approx(length_m, rel=0.25, abs=0.1)


@pytest.mark.parametrize("hold_range", [False, True])
def test_a_bodys_samples_give_its_grid_and_its_phase_runs_on(hold_range):
    targets = [
        si.Target(20, 5, 0, body="cyclist", lateral_mps=3 * (not hold_range), acceleration_mps2=-2)
    ]
    grid, samples = (
        grids_of(targets, mode, 2, hold_range=hold_range) for mode in ("grid", "samples")
    )
    likeness = abs(np.vdot(grid, samples)) / np.linalg.norm(grid) / np.linalg.norm(samples)
    assert likeness > 0.999 and rms(np.abs(samples)) == pytest.approx(rms(np.abs(grid)), rel=0.01)
    steps = np.abs(np.diff(grid.reshape(-1, 256)[:, 128]))
    assert steps[255] < 1.5 * np.median(steps)


def test_a_body_without_a_strength_has_its_class_of_cross_section():
    own, named = (
        grids_of([si.Target(30, 1, body="walker", **kind)], "grid")
        for kind in ({}, {"rcs_class": "human"})
    )
    assert np.array_equal(own, named)
    with pytest.raises(ValueError, match="walker"):
        si.Target(30, body="pedestrian")
    with pytest.raises(ValueError, match="body or parts"):
        si.Target(30, body="car", parts=[si.Part()])


GAINS, RANGES_M, SPEEDS_MPS = (
    np.array([3e-6j, 0, -1e-6]),
    np.array([12.3, -1, 33.0]),
    np.array([4.0, 0, -9]),
)


@pytest.mark.parametrize("mode", ["grid", "samples"])
@pytest.mark.parametrize("name", ["paths.npz", "paths.mat"])
def test_traced_paths_give_their_sum_at_the_link_budgets_strength(mode, name):
    np.savez("paths.npz", gain=GAINS, range_m=RANGES_M, velocity_mps=SPEEDS_MPS)
    other = {"delay_s": 2 * RANGES_M / C, "doppler_hz": 2 * SPEEDS_MPS * 24e9 / C}
    scipy.io.savemat("paths.mat", {"Gain": GAINS} | other)
    (grid,) = grids_of([], mode, paths=name, link=si.Link(1, 3, 4, 7))
    # A symbol's window lies behind its prefix.
    times_s = TIMES_S - NUM.cpi_s / 2 + (mode == "samples") * 384 / NUM.sample_rate_hz
    in_time = np.exp(4j * np.pi * 24e9 * np.outer(times_s, SPEEDS_MPS) / C)
    expected = GAINS * in_time @ np.exp(-4j * np.pi * np.outer(RANGES_M, OFFSETS_HZ) / C)
    expected /= np.sqrt(256 * 1.380649e-23 * 290 * NUM.spacing_hz)
    assert rms(np.abs(grid - expected)) < 0.02 * rms(np.abs(expected))


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"range_m": [1.0]}, "no variable 'gain'"),
        ({"gain": [1j]}, "range_m or delay_s"),
        ({"gain": [1, 2], "range_m": [1.0]}, "one length"),
        ({"gain": np.ones((2, 2)), "range_m": np.ones((2, 2))}, "lists"),
        ({"gain": [1, np.nan], "range_m": [1, 2]}, "finite"),
        ({"gain": [1, 1], "range_m": [1, np.nan]}, "range_m is nan"),
        ({"gain": [1], "delay_s": [40]}, "delay_s is 40"),
        ({"gain": np.ones(20_001), "range_m": np.ones(20_001)}, "20000 paths"),
    ],
)
def test_a_faulty_list_of_paths_is_refused(arrays, words):
    np.savez("paths.npz", **arrays)
    with pytest.raises(ValueError, match=words):
        si.TargetChannel(WAVEFORM, paths="paths.npz")


def test_a_misnamed_list_of_velocities_earns_a_warning():
    np.savez("paths.npz", gain=[1e-6], range_m=[9], velocity=[3])
    with pytest.warns(UserWarning, match="stand still; it has velocity"):
        si.TargetChannel(WAVEFORM, paths="paths.npz")


def test_a_scene_finds_its_paths_beside_itself_and_scales_them():
    Path("scenes").mkdir()
    np.savez("scenes/one.npz", gain=1e-9, range_m=41.0, velocity_mps=7.0)
    Path("scenes/s.toml").write_text('[paths]\nfile = "one.npz"\nsnr_db = 12')
    line = cli("simulate", "scenes/s.toml").stdout.splitlines()[2].split()
    assert [float(line[i]) for i in (3, 6, 9)] == pytest.approx([41, 7, 12], abs=0.1)
