"""Recordings in the containers and sample types that other programs write."""

import gzip
import json
import os
import tarfile
import wave
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from captures import CARRIER_HZ, FOREIGN, RATE_HZ, SCENE, assert_targets, echoes, foreign, write
from fuzzing import damaged, quick
from gnuradio import blocks, gr
from gnuradio.sparse_isac.files.recording import open_recording
from hypothesis import given, settings
from rigs import cli, reports_of, write_sigmf
from scenes import gaussian

SAMPLES = 0.1 * gaussian(np.random.default_rng(1), 500)
PARTS = SAMPLES.view(float).reshape(-1, 2)


def samples_of(path, **options):
    recording = open_recording(path, **options)
    return recording.samples.read(0, recording.length)


def archived(suffix, stem="r"):
    name, files = f"{stem}.sigmf{suffix}", sorted(Path().glob(f"{stem}.s*"))
    if suffix == ".zip":
        with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in files:
                archive.write(file, f"{stem}/{file}")
    else:
        with tarfile.open(name, f"w:{suffix[1:]}") as archive:
            for file in files:
                archive.add(file, f"../{stem}/{file}")
    for file in files:
        file.unlink()
    return name


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_an_archive_replays_and_leaves_nothing_behind(suffix):
    Path("scene.toml").write_text(SCENE.replace("[alloc", 'pilots = "data"\n[alloc'))
    simulated = reports_of("simulate", "scene.toml", "--cpis", 2, "--record", "r")
    Path("temporary").mkdir()
    done = cli("replay", archived(suffix), "--json", env=os.environ | {"TMPDIR": "temporary"})
    assert list(map(json.loads, done.stdout.splitlines())) == simulated
    assert not list(Path("temporary").iterdir()) and not Path("../r").exists()


def test_the_sigmf_packages_own_archive():
    write("r", SAMPLES)
    sigmf.sigmffile.fromfile("r").archive("theirs.sigmf")
    assert np.allclose(samples_of("theirs.sigmf"), SAMPLES)


@pytest.mark.parametrize("suffix", [".gz", ".xz", ".zip"])
def test_a_damaged_archive_is_read_right_or_refused(suffix):
    write("r", SAMPLES)
    path = Path(archived(suffix))

    @settings(quick, max_examples=80)
    @given(damaged(path.read_bytes()))
    def check(data):
        path.write_bytes(data)
        try:
            samples = samples_of(path)
        except ValueError as error:
            assert str(error).startswith(path.name)
        else:
            assert np.allclose(samples, SAMPLES)

    check()


def test_compressed_samples_are_never_taken_as_raw():
    Path("r.cf32.gz").write_bytes(gzip.compress(SAMPLES.tobytes()))
    with pytest.raises(ValueError, match="unpack it first"):
        open_recording("r.cf32.gz")


@pytest.mark.parametrize("kind", ["u1", "i2", "i4", "f4"])
def test_wav(kind):
    scale = 1 if kind == "f4" else 2 ** (8 * int(kind[1]) - 1)
    stored = PARTS if kind == "f4" else np.rint(PARTS * scale + 127.5 * (kind == "u1"))
    scipy.io.wavfile.write("r.wav", 2_400_000, stored.astype(kind))
    with open("r.wav", "ab") as file:
        file.write(b"auxi" + bytes(12))
    assert open_recording("r.wav").sample_rate_hz == 2.4e6
    assert np.allclose(
        samples_of("r.wav"), SAMPLES, atol=max(1 / scale, 1e-7) * (kind != "f4") + 1e-7
    )
    scipy.io.wavfile.write("mono.wav", 8000, stored[:, 0].astype(kind))
    with pytest.raises(ValueError, match="I on the left"):
        open_recording("mono.wav")


@pytest.mark.parametrize(
    ("datatype", "kind"), [("cu16_le", "<u2"), ("cu16_be", ">u2"), ("cu32_le", "<u4")]
)
def test_unsigned_samples(datatype, kind):
    meta = json.loads(Path(write("r", SAMPLES)).read_text())
    meta["global"]["core:datatype"] = datatype
    Path("r.sigmf-meta").write_text(json.dumps(meta))
    half = 2 ** (8 * np.dtype(kind).itemsize - 1)
    np.rint(PARTS * half + half - 0.5).astype(kind).tofile("r.sigmf-data")
    assert np.allclose(samples_of("r.sigmf-meta"), SAMPLES, atol=1 / half + 1e-7)


@pytest.mark.parametrize("name", ["tx.npy", "tx.mat", "tx.txt", "tx.csv", "tx.dat", "iq.npy"])
def test_a_reference_as_numbers(name):
    rng = np.random.default_rng(3)
    sent = foreign(rng, 80)
    rx, large = write("rx", echoes(rng, sent)), 3000 * sent
    np.save("tx.npy", large)
    scipy.io.savemat(
        "tx.mat", {"txWaveform": large[:, None], "fs": RATE_HZ, "grid": 1j * np.eye(9)}
    )
    np.savetxt("tx.txt", large)
    np.savetxt("tx.dat", np.c_[large.real, large.imag], header="I Q")
    np.save("iq.npy", np.c_[large.real, large.imag])
    np.savetxt("tx.csv", large.view(float).reshape(-1, 2), delimiter=",", header="I,Q", comments="")
    assert_targets(
        reports_of("replay", rx, "--reference", name, *FOREIGN, "--false-alarms", 1e-4), 2
    )


def test_raw_unsigned_samples_are_not_taken_for_signed_ones():
    rng = np.random.default_rng(4)
    parts = echoes(rng, sent := foreign(rng, 80)).astype(complex).view(float)
    np.rint(parts / np.abs(parts).max() * 9000 + 32768).astype("<u2").tofile("rx.bin")
    flags = "--reference", write("tx", sent), *FOREIGN, "--rate", RATE_HZ
    assert "--datatype cu16" in cli("replay", "rx.bin", *flags, status=1).stderr


def with_captures(meta, *captures):
    document = json.loads(Path(meta).read_text())
    keys = "core:sample_start", "core:global_index", "core:frequency"
    document["captures"] = [dict(zip(keys, capture, strict=True)) for capture in captures]
    Path(meta).write_text(json.dumps(document))
    return meta


def test_a_gap_in_the_global_index_keeps_the_cpis_numbers():
    rng = np.random.default_rng(4)
    sent = foreign(rng, 40)
    received, cut, lost = echoes(rng, np.tile(sent, 8)), 2 * sent.size + 300, 3 * sent.size - 500
    rx = write("rx", np.delete(received, np.s_[cut : cut + lost]))
    with_captures(rx, (0, 10**12, CARRIER_HZ), (cut, 10**12 + cut + lost, CARRIER_HZ + 0.4))
    reports = reports_of("replay", rx, "--reference", write("tx", sent), *FOREIGN)
    assert [report["cpi"] for report in reports] == [0, 1, 5, 6, 7]
    with pytest.raises(ValueError, match="changes"):
        open_recording(with_captures(rx, (0, 0, CARRIER_HZ), (cut, cut, CARRIER_HZ + 1e3)))


def test_our_gaps_are_in_the_global_index():
    Path("scene.toml").write_text(SCENE)
    flags = "--scene", "scene.toml", "--cpis", 12, "--fault", "overflow:0.002:0.001"
    cli("live", "--device", "emulated", *flags, "--record", "r")
    first, second = sigmf.sigmffile.fromfile("r").get_captures()
    assert first["core:global_index"] == 0
    lost = second["core:global_index"] - second["core:sample_start"]
    assert lost == pytest.approx(0.001 * RATE_HZ, abs=1)


def test_wav_of_24_bits():
    with wave.open("r.wav", "wb") as file:
        file.setparams((2, 3, 48000, 0, "NONE", ""))
        numbers = np.rint(PARTS * 2**23).astype(int).ravel().tolist()
        file.writeframes(b"".join(n.to_bytes(3, "little", signed=True) for n in numbers))
    assert np.allclose(samples_of("r.wav"), SAMPLES, atol=2e-7)


@pytest.mark.parametrize("is_detached", [False, True])
def test_the_stock_file_meta_sink(is_detached):
    import pmt

    top, extra = gr.top_block(), pmt.to_pmt({"rx_freq": 2.4e9})
    sink = blocks.file_meta_sink(
        8, "r", 1e6, 1, blocks.GR_FILE_FLOAT, True, 120, extra, is_detached
    )
    top.connect(blocks.vector_source_c(SAMPLES), sink)
    top.run()
    sink.close()
    recording = open_recording("r")
    assert (recording.sample_rate_hz, recording.carrier_hz) == (1e6, 2.4e9)
    assert np.allclose(samples_of("r"), SAMPLES, atol=1e-7)


def member(name, samples, about, *captures):
    meta = Path(write_sigmf(name, samples, 1e6, 1e9))
    document = json.loads(meta.read_text())
    document["global"] |= about
    document["captures"] = [document["captures"][0] | capture for capture in captures]
    meta.write_text(json.dumps(document))
    return meta


def test_a_collection_is_put_in_order_in_step_and_in_phase():
    geometry = [{"point": [0, y, 0]} for y in (0, 0.1, 0.35)]
    for index, late, degrees in (2, 7, 90), (0, 0, 0), (1, 20, -30):
        about = {"spatial:channel_index": index, "spatial:element_geometry": geometry}
        samples = (index + 1) * SAMPLES[late:] * np.exp(1j * np.radians(degrees))
        capture = {"core:global_index": 1000 + late, "spatial:phase_offset": degrees}
        member(f"r{index}", samples, about, capture)
    streams = [{"name": f"r{index}"} for index in (2, 0, 1)]
    Path("r.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams}}))
    recording = open_recording("r.sigmf-collection")
    assert np.abs(np.diff(recording.antennas_m)) == pytest.approx([0.1, 0.25])
    for index, channel in enumerate(recording.channels):
        assert np.allclose(channel.read(0, 480), (index + 1) * SAMPLES[20:], atol=1e-6)


def test_a_missing_global_index_is_the_captures_start():
    first = 10**6
    later = {"core:sample_start": first + 200, "core:global_index": first + 300}
    meta = member("r", SAMPLES, {"core:offset": first}, {"core:sample_start": first}, later)
    times = open_recording(meta).times
    assert list(times) == [0, 200] and times[200] == times[0].plus(300, 1e6)
