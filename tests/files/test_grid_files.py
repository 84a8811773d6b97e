"""Grids as researchers have them: each is read right, or refused, or warned of."""

import io
import pickle
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from fuzzing import damaged, quick
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.files.grid import Hints, load_grid
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import cli, reports_of
from scenes import C, figure, gaussian, make_grid, qam, random_mask, trials

NUM = si.Numerology(24e9, 120e3, 20, 4, symbol_period_s=1e-5)
GRID = gaussian(np.random.default_rng(1), 4, 20)
MASK = np.arange(20) % 3 != 1
NUMBERS = {"carrier_hz": 24e9, "spacing_hz": 120e3, "symbol_period_s": 1e-5}
pytestmark = pytest.mark.filterwarnings("ignore:no (mask|symbol_period_s)")


def flattened(arrays, owner=""):
    for key, value in arrays.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{owner}{key}/")
        else:
            yield owner + key, value


def save_v73(name, arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in flattened(arrays):
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            kinds = {"c": [("real", "f8"), ("imag", "f8")], "b": "u1"}
            file[key] = value.view(kinds.get(value.dtype.kind, value.dtype))
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(name, arrays):
    with h5py.File(name, "w") as file:
        for key, value in flattened(arrays):
            (file if np.ndim(value) or "/" in key else file.attrs)[key] = value


def octave_text(arrays):
    text = ""
    for key, value in arrays.items():
        text += f"# name: {key}\n# type: "
        if isinstance(value, dict):
            text += f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n{octave_text(value)}"
            continue
        value = np.atleast_2d(value) + 0
        kind, form = (
            ("complex ", " ({0.real!r},{0.imag!r})") if value.dtype.kind == "c" else ("", " {!r}")
        )
        if value.ndim == 2:
            text += f"{kind}matrix\n# rows: {len(value)}\n# columns: {value.shape[1]}\n"
        else:
            text += f"{kind}matrix\n# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
            value = value.reshape(-1, 1, order="F")
        text += "".join("".join(map(form.format, row)) + "\n" for row in value.tolist()) + "\n\n"
    return text


SAVERS = {
    "g.npz": lambda name, arrays: np.savez(name, **arrays),
    "z.npz": lambda name, arrays: np.savez_compressed(name, **arrays),
    "g.mat": lambda name, arrays: scipy.io.savemat(name, arrays, oned_as="column"),
    "z.mat": lambda name, arrays: scipy.io.savemat(name, arrays, do_compression=True),
    "v73.mat": save_v73,
    "plain.h5": save_hdf5,
    "octave.mat": lambda name, arrays: Path(name).write_text(octave_text(arrays)),
}


def loaded(name, arrays, **hints):
    SAVERS[name](name, NUMBERS | arrays)
    return load_grid(name, Hints(**hints))


@pytest.mark.parametrize("name", SAVERS)
def test_a_grid_in_each_format(name):
    measured = loaded(name, {"H_est": GRID, "Mask": MASK, "notes": np.arange(3), "carrier": 3})
    assert np.array_equal(measured.grids, GRID[None, None]) and measured.num == NUM
    assert np.array_equal(measured.masks[0, 3], MASK)
    assert all(w in measured.reading for w in ("H_est", "4 symbols", "20 subcarriers", "1 antenna"))
    for change, words in (
        ({"grid": GRID.T.copy()}, "transposed"),
        ({"grid": GRID.real.copy()}, "imaginary"),
        ({"grid": np.stack([GRID.real, GRID.imag], axis=-1)}, "imaginary"),
        ({"carrier_hz": 24e9 + 1j}, "carrier_hz"),
        ({"mask": np.arange(20) / 2}, "only 0 and 1"),
        ({"carrier_hz": 24}, "for 24 GHz, write 24e9"),
        ({"carrier_hz": 3500}, "for 3500 MHz, write 3500e6"),
        ({"spacing_hz": 120}, "for 120 kHz, write 120e3"),
    ):
        with pytest.raises(ValueError, match=words):
            loaded(name, {"grid": GRID, "mask": MASK} | change)
    with pytest.raises(ValueError, match="did you mean 'mask'"):
        loaded(name, {"grid": GRID, "masks": MASK})
    with pytest.raises(ValueError, match=r"several.*A \(4, 20\), B.*--key"):
        loaded(name, {"A": GRID, "B": 2 * GRID})
    assert np.array_equal(load_grid(name, Hints(key="b")).grids[0, 0], 2 * GRID)


@pytest.mark.parametrize("name", [name for name in SAVERS if "npz" not in name])
def test_structs_and_groups(name):
    inner = {"H": {"re": GRID.real.copy(), "im": GRID.imag.copy()}, "mask": MASK}
    SAVERS[name](name, {"run": {"data": inner}, "config": NUMBERS})
    measured = load_grid(name)
    assert np.array_equal(measured.grids[0, 0], GRID) and measured.num == NUM
    assert measured.masks.sum() == 4 * MASK.sum() and "run.data.H" in measured.reading


@pytest.mark.parametrize("name", ["g.npz", "g.mat", "octave.mat"])
@pytest.mark.parametrize(
    ("shape", "order", "antennas"),
    [
        ((3, 1, 14, 20), (0, 2, 3), None),
        ((3, 1, 14, 20), (2, 3, 0), None),
        ((1, 2, 14, 20), (1, 2, 3), [0, 0.006]),
        ((1, 2, 14, 20), (2, 3, 1), [0, 0.006]),
        ((3, 2, 14, 20), (0, 1, 2, 3), [0, 0.006]),
        ((3, 2, 14, 20), (2, 3, 1, 0), [0, 0.006]),
    ],
)
def test_stacks_and_antennas_at_either_end(name, shape, order, antennas):
    grids = gaussian(np.random.default_rng(2), *shape)
    stored = grids.transpose(*order, *sorted({0, 1, 2, 3} - set(order))).squeeze()
    assert np.array_equal(loaded(name, {"H": stored}, antennas_m=antennas).grids, grids)
    axes = ",".join(np.array(["cpis", "antennas", "symbols", "subcarriers"])[list(order)[::-1]])
    turned = loaded(name, {"H": stored.T.copy()}, antennas_m=antennas, axes=axes)
    assert np.array_equal(turned.grids, grids)


def test_a_cell_array_is_a_stack_and_is_tracked():
    num, rng = si.Numerology(24e9, 120e3, 64, 32, symbol_period_s=1e-5), np.random.default_rng(3)
    cells = np.empty(6, object)
    for cpi in range(6):
        cells[cpi] = make_grid(rng, num, np.ones(64), [(200 - 50 * 0.1 * cpi, 50, 5)])
    scipy.io.savemat("c.mat", {"frames": cells, **NUMBERS})
    reports = reports_of("estimate", "c.mat", "--cpi-period-s", 0.1, "--track")
    (track,) = reports[-1]["tracks"]
    assert len(reports) == 6 and track["range_m"] == pytest.approx(175, abs=0.5)


@pytest.mark.parametrize(
    "names", [("rx", "tx"), ("Y", "X"), ("rxGrid", "txGrid"), ("grid", "sent"), ("Y", "pilots")]
)
def test_received_and_sent_apart(names):
    sent = qam(np.random.default_rng(4), 16, 4, 20)
    measured = loaded("g.mat", dict(zip(names, (GRID * sent, sent), strict=True)))
    assert np.allclose(measured.grids[0, 0] / measured.sent[0], GRID)
    np.save("tx.npy", sent.T)
    apart = loaded("g.mat", {names[0]: (GRID * sent).T}, sent="tx.npy", transpose=True)
    assert np.allclose(apart.grids[0, 0] / apart.sent[0], GRID)


COLUMNS = np.flatnonzero(MASK)


@pytest.mark.parametrize(
    "arrays",
    [
        {"H": GRID, "mask": COLUMNS},
        {"H": GRID, "mask": COLUMNS - 10},
        {"H": GRID[:, MASK], "mask": MASK},
        {"Y": GRID[:, MASK], "freqs": 24e9 + 120e3 * COLUMNS, "x": 0.5 * COLUMNS},
        {"H": GRID[:, MASK], "mask": COLUMNS - 10},
        {"H": GRID[:, COLUMNS[::-1]], "activeIdx": COLUMNS[::-1].astype(float)},
    ],
)
def test_a_mask_as_indices_and_only_the_active_columns(arrays):
    measured = loaded("g.mat", arrays)
    columns = np.flatnonzero(measured.masks[0, 0])
    assert measured.sent is None
    assert np.array_equal(columns, COLUMNS)
    assert np.array_equal(measured.grids[0, 0][:, columns], GRID[:, MASK])


def test_an_empty_column_shows_how_the_indices_count():
    assert loaded("g.mat", {"H": GRID * MASK, "mask": COLUMNS + 1}).masks.sum() == 4 * MASK.sum()
    with pytest.raises(ValueError, match="from 0 or from 1"):
        loaded("g.mat", {"H": GRID, "mask": COLUMNS + 1})
    with pytest.warns(UserWarning, match="zero in the grid; check --indexing"):
        loaded("g.mat", {"H": GRID * MASK, "mask": COLUMNS + 1}, indexing="zero")


@pytest.mark.parametrize(
    ("heading", "form", "mark"),
    [
        ("", "{0.real:.12g}{0.imag:+.12g}i", ","),
        ("Measured in May\n", " ({0.real:.18e}{0.imag:+.18e}j)", " "),
        ("a;b\n", "{0.real:.12g} + {0.imag:.12g}i", ";"),
    ],
)
def test_complex_csv(heading, form, mark):
    text = "".join(mark.join(map(form.format, row)) + "\r\n" for row in GRID.tolist())
    text = text.replace("+ -", "- ").replace(".", "," if mark == ";" else ".")
    Path("g.csv").write_text(heading + text)
    assert np.allclose(load_grid("g.csv", Hints(NUMBERS)).grids[0, 0], GRID)
    Path("g.csv").write_text(heading + text[:-60])
    with pytest.raises(ValueError, match="line"):
        load_grid("g.csv", Hints(NUMBERS))


def rows_of(form, used=None):
    places = np.argwhere(np.ones(GRID.shape) if used is None else used)
    return "".join(form.format(m=m, k=k, f=1e9 + 120e3 * k, z=GRID[m, k]) + "\n" for m, k in places)


def matrix_of(grid, side=""):
    cells = np.where(np.isnan(grid), "", grid.astype(str))
    return "".join(side.format(m=m, t=m / 1e5) + ",".join(r) + "\n" for m, r in enumerate(cells))


HOLED = np.where(np.arange(80).reshape(4, 20) % 7, GRID, np.nan)
FIRST = np.where(MASK, GRID, np.nan)[:1, :19]
GUARDED = np.pad(GRID, ((0, 0), (2, 2)), constant_values=np.nan)
LAST_LOST, ROW = np.pad(GRID, ((0, 1), (0, 2)), constant_values=np.nan), np.ones((1, 20))


@pytest.mark.filterwarnings("ignore:the first")
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("symbol,subcarrier,re,im\n" + rows_of("{m},{k},{z.real},{z.imag}", HOLED == GRID), HOLED),
        ("Im,Re,k\n" + rows_of("{z.imag},{z.real},{k}", np.isfinite(FIRST)), FIRST),
        ("freq_hz,H\n" + rows_of("{f},{z}", np.isfinite(FIRST)), FIRST),
        (matrix_of(HOLED), HOLED),
        (matrix_of(GUARDED), GUARDED),
        ("".join(" ".join(map(str, row)) + "\n" for row in LAST_LOST), LAST_LOST),
        (matrix_of(GRID).replace("\n", ",,\n", 3) + "," * 21, GRID),
        (
            "bin,re,im\n" + "".join(f"{k},{z.real},{z.imag}\n" for k, z in enumerate(GRID[0], 1)),
            GRID[:1],
        ),
        ("i,carrier_hz,Hre,Him\n" + rows_of("{k},2.4e9,{z.real},{z.imag}", ROW), GRID[:1]),
        ("Channel estimate\n" + rows_of("{z.real} {z.imag}", ROW), GRID[:1]),
        (",".join(map(str, range(20))) + "\n" + matrix_of(GRID), GRID),
        ("," + ",".join(map(str, range(20))) + "\n" + matrix_of(HOLED, "{m},"), HOLED),
        (matrix_of(GRID, "{t},"), GRID),
        ("symbol,note,subcarrier,re,im\n" + rows_of('{m},"ok, 2",{k},{z.real},{z.imag}'), GRID),
        ("symbol,subcarrier,re,im\n-,index,V,V\n" + rows_of("{m},{k},{z.real},{z.imag}"), GRID),
        ("subcarrier,re,im\n0,(0.96),1\n1,1,1\n", "write its sign"),
        ("mag,phase\n" + rows_of("{z.real},{z.imag}"), "head them re and im"),
        ("subcarrier,re,im\n" + rows_of("{k},{z.real},{z.imag}"), "a subcarrier twice"),
        ("3,4,9\n" + matrix_of(GRID[:, :3]), "uneven steps"),
    ],
    ids=range(19),
)
def test_a_tables_labels_are_used_or_refused(text, expected):
    Path("g.csv").write_text(text)
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            load_grid("g.csv", Hints(NUMBERS))
    else:
        grid = load_grid("g.csv", Hints(NUMBERS)).grids[0, 0]
        assert grid.shape == expected.shape and np.allclose(grid, expected, equal_nan=True)


def test_only_a_grids_own_variables_go_with_it():
    with h5py.File("g.h5", "w", userblock_size=1024) as file:
        file.attrs.update(NUMBERS | {"spacing_hz": 240e3})
        file["run0/H"], file["run1/H"], file["run1/mask"] = GRID, 2 * GRID, MASK
        file["run0/H"].attrs["spacing_hz"] = 120e3
    first, second = (load_grid("g.h5", Hints(key=f"run{n}/H")) for n in (0, 1))
    assert first.num == NUM and first.masks.all()
    assert second.num.spacing_hz == 240e3 and not second.masks.all()
    for name in ("sampleIndex", "windowLen"):
        with pytest.warns(UserWarning, match=f"give --mask {name}"):
            measured = loaded("g.mat", {"H": GRID, name: 4 * np.arange(20)})
        assert measured.num == NUM and f"not used: {name}" in measured.reading


def test_matlabs_linear_indices_are_a_mask():
    used = np.random.default_rng(8).random((4, 20)) < 0.4
    arrays = {"H": GRID.T, "mask": 1 + np.flatnonzero(used)}
    assert np.array_equal(loaded("g.mat", arrays, transpose=True).masks[0], used)


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"H": GRID[:, :3], "activeIdx": [1, 5, 7, 12]}, "an index for each row.*--transpose"),
        ({"H": GRID.T}, "more rows than columns.*--transpose"),
        ({"rx": GRID, "tx": 1000 * np.ones(20)}, r"mean power of \+60.0 dB"),
        ({"H": GRID, "times_s": [0, 10, 20, 30]}, "times_s.*microseconds"),
        ({"H": GRID, "symbol_period_s": 1e-6}, "its prefix more"),
        ({"H": GRID, "spacing_hz": 312.5, "symbol_period_s": 4e-3}, "only 312.5 Hz"),
    ],
)
def test_what_may_be_misread_is_warned_of(arrays, words):
    with pytest.warns(UserWarning, match=words):
        loaded("g.mat", arrays)


def test_lost_packets_and_a_walker_by_the_antennas_do_not_turn_a_grid():
    num, rng = si.Numerology(24e9, 120e3, 56, 400, symbol_period_s=1e-5), np.random.default_rng(9)
    grid = make_grid(rng, num, np.ones(56), [(0, 0, 30), (3, -40, 10)])
    read, said = verdict(grid := grid * (rng.random((400, 1)) > 0.06))
    assert np.array_equal(read, grid) and "--no-transpose silences this" in said


def test_touchstone_and_no_pickle():
    frequencies_hz = np.delete(1e9 + 1e7 * np.arange(201), np.s_[50:90])
    angles = -360 * frequencies_hz * 2 * 1.5 / C
    rows = (
        f"{f / 1e9} -40 0 -3 {a} -3 {a} -40 0\n"
        for f, a in zip(frequencies_hz, angles, strict=True)
    )
    Path("line.s2p").write_text("! a line\n# GHz S DB R 50\n" + "".join(rows))
    done = cli("estimate", "line.s2p")
    assert "S21" in done.stderr and "1 found" in done.stdout and " 1.500" in done.stdout

    class Trap:
        def __reduce__(self):
            return open, ("sprung", "w")

    Path("trap.s2p").write_bytes(pickle.dumps(Trap()))
    cli("estimate", "trap.s2p", status=2)
    assert not Path("sprung").exists()


def scene(rng, allocation="full", still=False):
    """A grid of any size with a few echoes, and its mask."""
    num = si.Numerology(24e9, 120e3, *rng.choice([64, 100, 127, 256], 2), symbol_period_s=1e-5)
    count = num.subcarriers
    offsets = np.abs(np.arange(count) - count // 2)
    mask = {
        "full": np.ones(count, bool),
        "guarded": (offsets < 0.4 * count) & (offsets > 0),
        "sparse": random_mask(rng, count // 3, count),
        "edges": offsets > 0.3 * count,
    }[allocation]
    targets = [
        (rng.uniform(20, 500), 0 if still else rng.uniform(-250, 250), rng.uniform(-12, 20))
        for _ in range(rng.integers(1, 5))
    ]
    return make_grid(rng, num, mask, targets)


def verdict(grid):
    np.savez("g.npz", grid=grid, **NUMBERS)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        measured = load_grid("g.npz")
    return measured.grids[0, 0], " ".join(
        str(w.message) for w in said if "no mask" not in str(w.message)
    )


@pytest.mark.parametrize("still", [False, True])
@pytest.mark.parametrize("allocation", ["full", "guarded", "sparse", "edges"])
def test_a_grid_that_is_in_order_is_never_turned(allocation, still):
    rng, warned = np.random.default_rng(5), []
    for _ in trials(25):
        read, said = verdict(grid := scene(rng, allocation, still))
        assert np.array_equal(read, grid)
        warned.append(bool(said))
    figure(f"{allocation}, still {still}: {np.mean(warned):.0%} warned of")
    # Echoes of one speed can favour the other order by chance, and edges look like a guard band.
    assert np.mean(warned) <= (0.04 if not still else 0.35 if allocation == "edges" else 0.08)


@pytest.mark.parametrize(
    ("allocation", "still", "spoil", "flag", "least"),
    [
        ("sparse", False, np.transpose, "transpose", 1),
        ("guarded", False, np.transpose, "transpose", 1),
        ("full", True, np.transpose, "transpose", 1),
        ("guarded", False, lambda grid: np.fft.ifftshift(grid, axes=1), "fft-order", 1),
        ("full", False, lambda grid: np.fft.ifftshift(grid, axes=1), "fft-order", 0.6),
    ],
)
def test_the_wrong_order_is_caught(allocation, still, spoil, flag, least):
    rng, caught, mended = np.random.default_rng(6), [], []
    for _ in trials(25):
        read, said = verdict(spoil(grid := scene(rng, allocation, still)))
        caught.append(flag in said)
        mended.append(np.array_equal(read, grid))
    figure(f"{allocation}, {flag}: {np.mean(caught):.0%} caught, {np.mean(mended):.0%} mended")
    assert np.mean(caught) >= least


def test_measured_grids_are_in_order_and_are_caught_when_they_are_not(measured):
    for name in ("radar_77ghz", "wifi_ax200", "wifi_intel5300"):
        stored = dict(np.load(measured / f"{name}.npz"))
        assert "warning" not in cli("estimate", measured / f"{name}.npz").stderr
        assert "transpose" in verdict(stored["grid"].T)[1], name


def test_the_flags_overrule_the_clues():
    num, rng = si.Numerology(24e9, 120e3, 127, 64, symbol_period_s=1e-5), np.random.default_rng(7)
    grid = make_grid(rng, num, np.abs(np.arange(127) - 63) < 50, [(300, 80, 0)])
    np.savez("g.npz", H=np.fft.ifftshift(grid, axes=1).T, **NUMBERS)
    done = cli("estimate", "g.npz", "--transpose", "--fft-order")
    assert "1 found" in done.stdout and "DC first" in done.stderr and "--" not in done.stderr
    assert "--transpose" in cli("estimate", "g.npz").stderr
    assert "--" not in cli("estimate", "g.npz", "--no-transpose", "--no-fft-order").stderr


def test_impossible_units_are_refused_by_each_command():
    np.savez("g.npz", grid=GRID, **NUMBERS)
    Path("s.toml").write_text("[waveform]\ncarrier_hz = 24")
    for command in (
        ["estimate", "g.npz", "--carrier-hz", 24],
        ["design", "--carrier-hz", 24],
        ["simulate", "s.toml"],
    ):
        assert "24e9" in cli(*command, status=2).stderr
    with pytest.warns(UserWarning, match="24e9"):
        si.estimate(GRID, MASK, si.Numerology(24, 120e3, 20, 4))


def test_a_bare_npy_with_flags():
    tone = np.exp(-2j * np.pi * 0.1 * np.arange(20)) + 0.01 * GRID
    np.save("g.npy", tone.T)
    assert "--carrier-hz" in cli("estimate", "g.npy", status=2).stderr
    Path("mask.txt").write_text("1 2 3 5 8 13 17 19")
    flags = [
        "--carrier-hz",
        24e9,
        "--spacing-hz",
        120e3,
        "--mask",
        "mask.txt",
        "--indexing",
        "one",
    ]
    (report,) = reports_of("estimate", "g.npy", "--transpose", *flags)
    assert report["targets"][0]["range_m"] == pytest.approx(124.9, abs=0.3)


def test_a_huge_grid_is_refused_before_memory_is_taken_and_nothing_is_unpickled():
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile("huge.npz", "w") as archive:
        archive.writestr("grid.npy", header.getvalue())
    np.savez("objects.npz", grid=np.array([{}], object))
    for name, words in (
        ("huge.npz", "limit"),
        ("objects.npz", "never loaded"),
        (".", "regular file"),
        ("none", "No such file"),
    ):
        with pytest.raises(ValueError, match=words):
            load_grid(name)


@pytest.mark.parametrize("name", SAVERS)
@settings(quick, max_examples=60)
@given(st.data())
def test_a_damaged_grid_never_crashes(name, data):
    SAVERS[name](name, {"grid": GRID, "mask": MASK, **NUMBERS})
    Path(name).write_bytes(data.draw(damaged(Path(name).read_bytes())))
    try:
        grid = load_grid(name).grids[0, 0]
    except ValueError as error:
        assert str(error).startswith(name)
    else:
        # A zip file has checksums; the others cannot tell a changed number from a true one.
        assert np.array_equal(grid, GRID) if name.endswith("npz") else grid.ndim == 2


def test_a_list_of_elements_may_lie_in_a_wider_band():
    Path("g.csv").write_text("symbol,subcarrier,re,im\n" + rows_of("{m},{k},{z.real},{z.imag}"))
    loaded = si.load_grid("g.csv", subcarriers=32, **NUMBERS)
    assert np.allclose(loaded["grid"][:, :20], GRID) and loaded["num"].subcarriers == 32
    assert np.array_equal(np.flatnonzero(np.atleast_2d(loaded["mask"])[0]), range(20))


@pytest.mark.parametrize("entries", [[0, 3, 19], [int(k in (0, 3, 19)) for k in range(20)]])
def test_the_heading_of_a_pandas_series_is_no_entry(entries):
    Path("a.csv").write_text("".join(f"{entry}\n" for entry in [0, *entries]))
    assert list(np.flatnonzero(np.atleast_2d(si.load_allocation("a.csv", NUM))[0])) == [0, 3, 19]
