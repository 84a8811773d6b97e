"""`design` with needs: each answer is checked from its file, by brute force."""

import json
from pathlib import Path

import numpy as np
import pytest
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.model.layout import Layout
from gnuradio.sparse_isac.model.peak_sidelobes import Sidelobes
from rigs import cli
from scenes import C, figure, fisher_bound
from scipy.ndimage import maximum_filter

NUM = si.Numerology(24e9, 480e3, 120, 84, cp_samples=9)
GRID = "--spacing-hz", 480e3, "--subcarriers", 120, "--symbols", 84, "--cp-samples", 9
TIMES_S = np.arange(NUM.symbols) * NUM.symbol_period_s
TWO_BY_TWO = "--antennas-m", "uniform:2", "--transmitters-m", "uniform:2"


def designed(*flags):
    figures = json.loads(cli("design", *flags, "--json", "--save", "own.npz").stdout)
    return figures, dict(np.load("own.npz"))


def sidelobe_db(masks, far_m=np.inf, fast_mps=np.inf, fine=16):
    """The second highest peak of a plain transform."""
    shape = fine * np.array(masks[0].shape)
    heights = sum(np.abs(np.fft.fft2(mask, shape)) for mask in masks) / np.sum(masks)
    speeds = np.fft.fftfreq(shape[0], NUM.symbol_period_s)[:, None] * C / (2 * NUM.carrier_hz)
    ranges = np.fft.fftfreq(shape[1], NUM.spacing_hz) * C / 2
    counts = (abs(speeds) <= 2 * fast_mps) & (abs(ranges) <= far_m)
    counts &= heights >= maximum_filter(heights, 3, mode="wrap")
    return 20 * np.log10(np.sort(heights[counts])[-2] + 1e-15)


def meets(mask, snr_db, range_m, velocity_mps, level_db, far_m, fast_mps):
    mask = np.broadcast_to(mask, (NUM.symbols, NUM.subcarriers))
    is_accurate = (fisher_bound(NUM, mask, TIMES_S, snr_db) <= (range_m, velocity_mps)).all()
    if is_accurate and sidelobe_db([mask], far_m, fast_mps, 3) > level_db + 0.05:
        return False
    return is_accurate and sidelobe_db([mask], far_m, fast_mps) <= level_db + 0.05


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_sidelobe_is_that_of_a_fine_transform(seed):
    rng, (m, k) = np.random.default_rng(seed), np.ogrid[-1:1:84j, -1:1:120j]
    density = [1, k**2 * m**2, (1 - k**2) * (1 - m**2)][seed % 3] * rng.uniform(0.03, 0.6)
    mask, sender = rng.random((84, 120)) < density, rng.integers(0, 1 + seed // 3, (84, 120))
    layout = Layout(mask, NUM, None, None, None, [0, 0.006][: 1 + seed // 3], sender)
    expected = sidelobe_db([mask & (sender == own) for own in range(1 + seed // 3)])
    assert 20 * np.log10(Sidelobes(layout).highest()) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "needs",
    [(-5, 0.07, 3.0, -13, 50, 300), (5, 0.3, 9.0, -8, 150, 200), (0, 0.03, 0.5, -6, 25, 120)],
)
def test_the_needs_are_met_and_no_usual_allocation_is_cheaper(needs):
    names = (
        "snr-db",
        "range-std-m",
        "velocity-std-mps",
        "sidelobe-db",
        "max-range-m",
        "max-speed-mps",
    )
    figures, saved = designed(*GRID, *(f"--{n}={v}" for n, v in zip(names, needs, strict=True)))
    mask = np.broadcast_to(saved["mask"], (84, 120))
    assert meets(mask, *needs) and figures["shares"]["designed"] == pytest.approx(mask.mean())
    kinds = [{"kind": "comb", "step": step} for step in range(1, 30)]
    kinds += [{"kind": "prs", "step": step} for step in (2, 4, 6, 12)]
    kinds += [{"kind": k, "active": n} for k in ("contiguous", "random") for n in range(3, 120, 3)]
    for kind in kinds:
        for pause in range(1, 13):
            other = np.broadcast_to(si.allocate(NUM, **kind, symbol_step=pause), mask.shape)
            assert other.sum() >= mask.sum() or not meets(other, *needs), (kind, pause)


def test_sidelobes_that_no_even_allocation_has_are_had_by_a_taper():
    figures, saved = designed(*GRID, "--sidelobe-db", -22, "--snr-db", 0)
    assert sidelobe_db([saved["mask"]]) <= -21.95 and figures["shares"]["comb"] is None


def test_only_whole_free_blocks_are_taken_and_one_transmitter_sends_each():
    free = np.random.default_rng(2).random((12, 20)).repeat(7, axis=0).repeat(6, axis=1) < 0.8
    free[3, 50] = False
    np.save("free.npy", free)
    flags = "--blocks", "6x7", "--angle-std-deg", 0.6, "--sidelobe-db", -8, "--plot", "cost.png"
    figures, saved = designed("free.npy", *GRID, *TWO_BY_TWO, *flags)
    mask, sender = saved["mask"], saved["transmitter"]
    for values in mask, sender:
        assert not np.ptp(values.reshape(12, 7, 20, 6).astype(int), axis=(1, 3)).any()
    assert not (mask & ~free).any() and mask.mean() < 0.6 * free.mean()
    assert sidelobe_db([mask & (sender == own) for own in (0, 1)]) <= -7.95
    arrays = {"antennas_m": "uniform:2", "transmitters_m": saved["transmitters_m"]}
    assert si.crlb(mask, NUM, -10, **arrays, transmitter=sender).angle_std_deg <= 0.6
    assert Path("cost.png").stat().st_size > 20_000

    Path("scene.toml").write_text(
        "[waveform]\nspacing_hz = 480e3\nsubcarriers = 120\nsymbols = 84\n"
        '[allocation]\nfile = "own.npz"\n'
    )
    parts = si.load_scene("scene.toml").waveform.layout.parts
    assert [part.size for part in parts] == figures["elements_per_transmitter"]


@pytest.mark.parametrize(
    ("grid", "needs", "trials", "slack"),
    [
        (GRID, (0.1, 2.0, 0.5), 150, 0.17),
        pytest.param((), (0.02, 0.02, 0.2), 300, 0.12, marks=pytest.mark.long),
    ],
)
def test_a_monte_carlo_run_confirms_the_errors(grid, needs, trials, slack):
    """The slack is three deviations of an RMS over so many trials."""
    names = "range_std_m", "velocity_std_mps", "angle_std_deg"
    flags = [f"--{n.replace('_', '-')}={v}" for n, v in zip(names, needs, strict=True)]
    flags += "--sidelobe-db", -12, "--angle-deg", 20, "--trials", trials
    figures = designed(*grid, *TWO_BY_TWO, *flags)[0]
    shares = np.array([figures["monte_carlo"][name] for name in names]) / needs
    figure(f"{figures['shares']}; {figures['monte_carlo']}")
    assert figures["monte_carlo"]["found"] == 1 and abs(shares.max() - 1) < slack


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--range-std-m", 0.001], "the bound on range is 0.03"),
        (["--velocity-std-mps", 0.01], "the bound on velocity"),
        (["--angle-std-deg", 1], "angle needs two antennas"),
        (["--max-range-m", 400], "the unambiguous range is 312.28 m"),
        (["--max-speed-mps", 2000], "the unambiguous speed"),
        (["--sidelobe-db", -60], "a sidelobe is at"),
        (["--sidelobe-db", 13], "--sidelobe-db is 13"),
        (["--range-std-m", 9, "--snr-db", -30], "too faint"),
        (["comb:step=2", "--range-std-m", 9, "--blocks"], "no whole resource block"),
        (["--range-std-m", 9, "--blocks", "12"], "SUBCARRIERSxSYMBOLS"),
        (["--angle-std-deg", 1, "--antennas-m", "0,0.05", "--angle-deg", 40], "angle is 7.18"),
        (["--split", "turns"], "goes with --transmitters-m"),
        (["--blocks"], "go with a need"),
        (["--range-std-m", 9, *TWO_BY_TWO, "--save", "own.csv"], ".npz or .mat"),
    ],
)
def test_a_need_that_cannot_be_met_is_refused_with_its_limit(flags, words, capsys):
    assert si.main(["design", *map(str, (*flags, *GRID)), "--json"]) == 2
    assert words in capsys.readouterr().err and not list(Path().iterdir())


def test_taken_elements_keep_the_links_power_whatever_is_free():
    target = "--rcs-m2", 0.1, "--range-m", 60, *GRID, "--json"
    needs = [(free, "--range-std-m", 1) for free in ("full", "random:active=40")]
    snrs_db = [json.loads(cli("design", *own, *target).stdout)["snr_db"] for own in needs]
    assert snrs_db == [json.loads(cli("design", "full", *target).stdout)["snr_db"]] * 2
