"""Every reader gives a right result or a clear error; every writer keeps what exists."""

import contextlib
import csv
import json
import resource
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from fuzzing import quick
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.files.allocation import save_allocation
from gnuradio.sparse_isac.files.detections import LogFile
from gnuradio.sparse_isac.files.grid import load_grid
from gnuradio.sparse_isac.files.packing import pack_waveform, unpack_waveform
from gnuradio.sparse_isac.files.recording import open_recording
from gnuradio.sparse_isac.files.scene import load_scene
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import ROOT, cli, reports_of
from scenes import gaussian

NUM = si.Numerology(24e9, 120e3, 20, 4)
GRID = gaussian(np.random.default_rng(1), 4, 20)
MASK = np.arange(20) % 3 != 1
STREET = (ROOT / "examples/points.toml").read_text()
STORED = ROOT / "tests/stored"
encodings = st.sampled_from(
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
newlines = st.sampled_from(["\n", "\r\n", "\r"])
cases = st.sampled_from([str, str.upper, str.title])


def saved(text, encoding="utf-8", newline="\n", name="file"):
    Path(name).write_bytes(text.replace("\n", newline).encode(encoding))
    return name


def essence(scene):
    return pack_waveform(scene.waveform), scene.targets, scene.mode, scene.channel


@quick
@given(
    indices=st.sets(st.integers(0, 19), min_size=3),
    form=st.sampled_from(["zero", "one", "signed", "mask"]),
    style=st.sampled_from(["{}", "{}.0", "{:.6e}", '"{}"']),
    separator=st.sampled_from([",", ";", "\t", " ", "\n", ", ", ";\n"]),
    title=st.sampled_from(["", "Subcarrier\n", "Mesuré le 3 mai\n\n", "sep=;\n", "# note\n"]),
    encoding=encodings,
    newline=newlines,
    case=cases,
)
def test_an_allocation_in_any_dress(
    indices, form, style, separator, title, encoding, newline, case
):
    mask = np.isin(np.arange(20), list(indices))
    values = (
        mask.astype(int)
        if form == "mask"
        else np.array(list(indices)) + {"zero": 0, "one": 1, "signed": -10}[form]
    )
    name = saved(case(title + separator.join(map(style.format, values)) + "\n"), encoding, newline)
    assert np.array_equal(si.load_allocation(name, NUM, None if form == "mask" else form), mask)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("3, 5, 9", "from 0 or from 1"),
        ("0, 20", "from 0 to 19"),
        ("0, 2.5, 7", "line 1 has '2.5'"),
        ("0\n2\n1O\n", "line 3"),
        ("1O\n0\n2\n", "line 1"),
        ("0;2,5;7", "2,5"),
        ("0,3,3", "twice"),
        ("0,,3", "line 1 has ''"),
        ("index\n#N/A\n0\n3", "line 2"),
        ("index\nn/a\n0\n3", "line 2"),
        ("index\nabout 5\n0\n3", "line 2"),
        ("symbol,subcarrier\n0,2\n4,5", "symbols run from 0 to 4"),
        ("subcarrier,active\n0,1\n1,2", "only 0 and 1"),
        ("index,other\n0,3\n1,7\n2,9", "only counts the rows"),
        ("subcarrier,null\n" + "".join(f"{k},{k % 2}\n" for k in range(20)), "null is not known"),
        ("0,3\n4,5\n", "single row"),
        ("1,0,1,1", "needs 20"),
        ("1,0,1,1\n" * 20, "transposed"),
        ("# sparse-isac allocation, version 2\n0,4", "later release"),
        ("", "no numbers"),
    ],
)
def test_a_doubtful_allocation_is_refused(text, words):
    with pytest.raises(ValueError, match=words):
        si.load_allocation(saved(text), NUM)


def test_a_named_column_among_others():
    name = saved("Plan 3 for May\nrow;Subcarrier;note\n1;0;edge\n2;7;ok\n3;19;edge\n")
    assert np.flatnonzero(si.load_allocation(name, NUM)).tolist() == [0, 7, 19]


ACTIVE = [0, 3, 7, 10, 19]
TABLES = {
    "subcarrier,active": [(k, int(k in ACTIVE)) for k in range(20)],
    "Used;Subcarrier index": [(k in ACTIVE, k - 10) for k in range(20)],
    "k\tis pilot\tHz": [(k + 1, "yes" if k in ACTIVE else "no", k * 1.5) for k in range(20)],
    "index,mask": [(k, float(k in ACTIVE)) for k in range(20)],
    ",mask": [(k, k in ACTIVE) for k in range(20)],
    "": [(k, int(k in ACTIVE)) for k in range(20)],
    ",subcarrier": list(enumerate(ACTIVE)),
    ",0": list(enumerate(ACTIVE)),
    '"","x"': [(f'"{i + 1}"', k) for i, k in enumerate(ACTIVE)],
    "index,k": list(enumerate(ACTIVE)),
    "index,pilot": list(enumerate(ACTIVE)),
    "subcarrier,label,active": [(k, f"pilot #{k} at 50%", int(k in ACTIVE)) for k in range(20)],
    "subcarrier,sensing_flag": [(k, int(k in ACTIVE)) for k in range(20) if k != 11],
    "subcarrier,label": [(k, "edge pilot") for k in ACTIVE],
    "label,subcarrier": [('"pilot, no. 3"', k) for k in ACTIVE],
    "subcarrier label": [(k, "edge pilot") for k in ACTIVE],
}


@pytest.mark.parametrize("heading", TABLES)
def test_an_allocation_table(heading):
    mark = next((mark for mark in ";\t, " if mark in heading), ",")
    rows = (mark.join(map(str, row)) for row in TABLES[heading])
    name = saved("\n".join([heading, *rows]) + "\n")
    assert np.flatnonzero(si.load_allocation(name, NUM)).tolist() == ACTIVE


@pytest.mark.parametrize("first", [0, 1])
def test_an_allocation_that_differs_from_symbol_to_symbol(first):
    mask = si.allocate(NUM, "scattered", active=6, seed=2)
    pairs = "".join(f"{k + first},{m + first}\n" for m, k in np.argwhere(mask))
    assert np.array_equal(si.load_allocation(saved("subcarrier,symbol\n" + pairs), NUM), mask)
    rows = [["", *range(20)], *([m, *row] for m, row in enumerate(mask.astype(int)))]
    as_pandas = "".join(",".join(map(str, row)) + "\n" for row in rows)
    assert np.array_equal(si.load_allocation(saved(as_pandas), NUM), mask)


def test_a_column_that_may_be_a_flag_is_warned_of():
    with pytest.warns(UserWarning, match="every row is taken to sense.*column port"):
        si.load_allocation(saved("subcarrier,port\n0,1\n4,0\n7,1\n"), NUM)


@pytest.mark.filterwarnings("ignore:its two columns")
def test_pairs_as_arrays():
    mask = si.allocate(NUM, "scattered", active=6, seed=2)
    symbols, subcarriers = np.nonzero(mask)
    np.save("a.npy", np.c_[symbols, subcarriers])
    scipy.io.savemat("a.mat", {"subcarrier": subcarriers + 1, "symbol": symbols + 1})
    assert all(np.array_equal(si.load_allocation(n, NUM), mask) for n in ("a.npy", "a.mat"))


def test_an_allocation_as_an_array():
    np.save("a.npy", ACTIVE)
    scipy.io.savemat("a.mat", {"pilots": np.array(ACTIVE, float)[:, None] + 1, "n": 20})
    for name in ("a.npy", "a.mat"):
        assert np.flatnonzero(si.load_allocation(name, NUM)).tolist() == ACTIVE
    flags = "design", "random:active=8", "--subcarriers", 20, "--symbols", 4, "--json", "--save"
    for name in ("d.mat", "d.npy", "d.npz"):
        cli(*flags, name)
        assert np.array_equal(si.load_allocation(name, NUM), si.allocate(NUM, active=8))
    assert scipy.io.loadmat("d.mat")["mask"].sum() == np.load("d.npy").sum() == 8


def test_a_saved_allocation_loads_in_a_scene():
    mask = si.allocate(NUM, "scattered", active=5, symbol_step=2)
    Path("sub").mkdir()
    save_allocation("sub/Mask.csv", mask, overwrite=False)
    scene = load_scene(
        saved(
            '[waveform]\nsubcarriers=20\nsymbols=4\n[allocation]\nFILE="Mask.csv"',
            name="sub/s.toml",
        )
    )
    assert np.array_equal(scene.waveform.mask, mask)


@settings(quick, max_examples=40)
@given(
    encoding=encodings,
    newline=newlines,
    case=cases,
    title=st.sampled_from(["", "Straße, 3 targets\n"]),
    end=st.sampled_from(["", ";"]),
)
def test_a_scene_in_any_dress(encoding, newline, case, title, end):
    lines = (line.split("#")[0].rstrip() + end for line in STREET.splitlines())
    name = saved(case(title + "\n".join(lines)), encoding, newline)
    assert essence(load_scene(name)) == essence(load_scene(ROOT / "examples/points.toml"))


def test_semicolons_in_a_scenes_list():
    scene = load_scene(
        saved("[waveform]\ndc_null = True\n[allocation]\nindices = [0; 7;\n 500;\n 9]")
    )
    assert scene.waveform.columns.tolist() == [0, 7, 9]


def test_signed_indices_in_a_scene():
    scene = load_scene(saved('[allocation]\nindices = [[-500, 1], [499]]\nindexing = "Signed"'))
    assert scene.waveform.columns.tolist() == [0, 501, 999]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("range_m = 60.0", "rnage_m = 60.0", r"\[\[target\]\] 1.*did you mean 'range_m'"),
        ("[link]", "[lnik]", "did you mean 'link'"),
        ("symbols = 720", "symbols = 720\nSymbols = 7", "not valid TOML"),
        ("symbols = 720", "symbols = 1e9", "symbols is 1000000000.0"),
        ("range_m = 60.0", "range_m = 60,5", "line 28"),
        ("range_m = 60.0", 'range_m = "60"', "range_m is '60'"),
        ("version = 1", "version = 99", "later release"),
        ("version = 1", "version 1", "not valid TOML"),
    ],
)
def test_a_faulty_scene_is_refused(old, new, words):
    with pytest.raises(ValueError, match=words):
        load_scene(saved(STREET.replace(old, new)))


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3)
    | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


def with_one_value_changed(document, data):
    parent = document
    while True:
        key = data.draw(
            st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent)))
        )
        if not (
            isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 4))
        ):
            parent[key] = data.draw(VALUES)
            return document
        parent = parent[key]


@pytest.mark.parametrize(
    ("name", "reader"),
    [("calibration.json", si.load_calibration), ("recording.sigmf-meta", open_recording)],
)
@settings(quick, max_examples=400)
@given(st.data())
def test_any_value_in_a_json_file_is_taken_or_named(name, reader, data):
    Path("recording.sigmf-data").touch()
    Path(name).write_text(
        json.dumps(with_one_value_changed(json.loads((STORED / name).read_text()), data))
    )
    try:
        assert reader(name) is not None
    except ValueError as error:
        assert name in str(error)


@settings(quick, max_examples=400)
@given(st.data())
def test_any_value_in_a_scene_is_taken_or_named(data):
    from gnuradio.sparse_isac.files.scene import scene_from, tomllib

    document = with_one_value_changed(tomllib.loads((STORED / "scene.toml").read_text()), data)
    try:
        assert scene_from(document).waveform.width >= 2
    except ValueError as error:
        assert len(str(error)) > 15


@pytest.mark.parametrize(
    "reader",
    [load_scene, load_grid, si.load_calibration, lambda name: si.load_allocation(name, NUM)],
)
@quick
@given(st.binary(max_size=60) | st.text('0123456789,;.e-\n []="ab#', max_size=30).map(str.encode))
def test_any_bytes_are_taken_or_refused_by_name(reader, data):
    Path("file").write_bytes(data)
    try:
        assert reader("file") is not None
    except ValueError as error:
        assert str(error).startswith("file: ")


def test_version_1_files_still_open():
    """tests/stored was written by version 1.0.0, and must never be rewritten."""
    scene, calibration = (
        load_scene(STORED / "scene.toml"),
        si.load_calibration(STORED / "calibration.json"),
    )
    assert np.array_equal(
        si.load_allocation(STORED / "allocation.csv", scene.waveform.numerology),
        scene.waveform.mask[0],
    )
    assert calibration.leakage_delay_samples == pytest.approx(165.4, abs=0.1)
    expected = [json.loads(line) for line in (STORED / "log.jsonl").read_text().splitlines()]
    replayed = reports_of("replay", STORED / "recording.sigmf-meta")
    # That release dropped CPI 2, which has lost a part to an overflow.
    assert [report["cpi"] for report in replayed] == [0, 1, 2, 3]
    for then in expected:
        (now,), (was,) = replayed[then["cpi"]]["targets"], then["targets"]
        for value, bar in (("range_m", "range_std_m"), ("velocity_mps", "velocity_std_mps")):
            assert (
                abs(now[value] - was[value]) < 0.5 * was[bar] and 0.95 < now[bar] / was[bar] < 1.2
            )
        assert now["power_db"] == pytest.approx(was["power_db"], abs=0.2)


def test_version_4_files_still_open():
    """tests/stored/v4 was written by version 1.3.0, and must never be rewritten."""
    stored = STORED / "v4"
    scene = load_scene(stored / "scene.toml")
    assert scene.targets[0].body == "car" and scene.channel["paths"].ranges_m.tolist() == [30, 33]
    was = json.loads((stored / "log.jsonl").read_text().splitlines()[-1])["targets"][0]
    now = reports_of("replay", stored / "recording.sigmf-meta")[-1]["targets"][0]
    assert now["range_m"] == pytest.approx(was["range_m"], abs=was["range_std_m"])
    assert reports_of("estimate", stored / "export.npz")[0]["targets"]
    calibration = si.load_calibration(stored / "calibration.json")
    assert calibration.response.shape == (4, 200)
    assert calibration.transmitters_m == pytest.approx((0, 0.0517), abs=1e-4)


def test_version_3_files_still_open():
    """tests/stored/v3 was written by version 1.2.0, and must never be rewritten."""
    stored = STORED / "v3"
    assert load_scene(stored / "scene.toml").targets[0].parts[0].frequency_hz == 1
    assert si.load_calibration(stored / "calibration.json").leakage_phases_rad.size == 2
    was = json.loads((stored / "log.jsonl").read_text().splitlines()[-1])["tracks"][0]
    now = reports_of("replay", stored / "recording.sigmf-meta", "--track")[-1]["tracks"][0]
    for value, bar in (("range_m", "range_std_m"), ("angle_deg", "angle_std_deg")):
        assert abs(now[value] - was[value]) < 0.5 * was[bar]


def test_version_2_files_still_open():
    """tests/stored/v2 was written by version 1.1.0, and must never be rewritten."""
    stored = STORED / "v2"
    assert load_scene(stored / "scene.toml").waveform.scheduler == si.Scheduler(0.8, seed=3)
    assert si.load_calibration(stored / "calibration.json").error_db == pytest.approx(-69, abs=1)
    (was,) = json.loads((stored / "log.jsonl").read_text())["targets"]
    (now,) = reports_of("replay", stored / "recording.sigmf-meta")[-1]["targets"]
    for value, bar in (("range_m", "range_std_m"), ("velocity_mps", "velocity_std_mps")):
        assert abs(now[value] - was[value]) < 0.5 * was[bar]


def test_array_pilots_survive_packing():
    waveform = si.Waveform(NUM, MASK, GRID, payload=True)
    assert np.array_equal(
        unpack_waveform(json.loads(json.dumps(pack_waveform(waveform)))).pilots, waveform.pilots
    )


REPORT = {
    "cpi": 0,
    "time_s": 0.5,
    "method": "=cmd",
    "truncated": False,
    "targets": [{"range_m": -1.5, "velocity_mps": None}],
}


def write_log(name, if_exists, reports):
    log = LogFile(name, if_exists)
    log.open()
    with contextlib.closing(log):
        for report in reports:
            log.write(report)


def test_the_csv_log_keeps_text_as_text_and_files_as_they_are():
    write_log("log.csv", "refuse", [REPORT])
    with pytest.raises(ValueError, match="exists"):
        write_log("log.csv", "refuse", [])
    write_log("log.csv", "append", [REPORT | {"cpi": 1, "targets": []}])
    rows = list(csv.DictReader(Path("log.csv").read_text().splitlines()))
    assert [(r["cpi"], r["method"], r["range_m"], r["velocity_mps"]) for r in rows] == [
        ("0", "'=cmd", "-1.5", ""),
        ("1", "'=cmd", "", ""),
    ]
    with pytest.raises(ValueError, match="not a detection log"):
        write_log(saved("my,own\n", name="own.csv"), "append", [])


def test_a_full_disk_leaves_whole_lines():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        with pytest.raises(OSError, match=r"log\.jsonl"):
            write_log("log.jsonl", "refuse", [REPORT] * 9)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [json.loads(line)["cpi"] for line in Path("log.jsonl").read_text().splitlines()] == [
        0
    ] * 3
