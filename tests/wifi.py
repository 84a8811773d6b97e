"""Wi-Fi channels from the equations, and each CSI tool's file, written from its format."""

import struct
from pathlib import Path

import numpy as np
from scenes import C, gaussian

SPACING_HZ, CARRIER_HZ = 312.5e3, 5.18e9
SENDER, OTHER = bytes.fromhex("020000000001"), bytes.fromhex("020000000002")
INTEL_TONES = np.r_[-28:-1:2, -1, 1:28:2, 28]
HT_TONES = np.r_[-28:0, 1:29]


def packet_times(rng, count, period_s):
    return np.round(np.cumsum(period_s * rng.uniform(0.5, 1.5, count)), 6)


def channel(rng, times_s, tones, moved_m, range_m=45.0, level=0.2, noise=0.01):
    """A direct path and a mover. Each packet has its own gain, phase and timing."""
    delays = np.outer(2 * (range_m - moved_m) / C, SPACING_HZ * tones)
    mover = np.exp(2j * np.pi * (2 * CARRIER_HZ / C * moved_m[:, None] - delays))
    count = times_s.size
    own = np.exp(2j * np.pi * (rng.random((count, 1)) + tones * rng.normal(0, 0.003, (count, 1))))
    values = 1 + level * mover + noise * gaussian(rng, *mover.shape)
    return values * own * rng.uniform(0.8, 1.2, (count, 1))


def ticks(times_s):
    """Microseconds on a clock that wraps around in the middle."""
    return (np.rint((times_s - times_s.mean()) * 1e6).astype(np.int64) % 2**32).tolist()


def packed(numbers, widths):
    bits = "".join(f"{n % 2**w:0{w}b}"[::-1] for n, w in zip(numbers, widths, strict=True))
    return int(bits[::-1], 2).to_bytes(-(-len(bits) // 8), "little")


def parts(values, scale):
    return np.rint(scale * np.stack([values.real, values.imag], -1)).astype(int)


def write_intel(name, times_s, csi):
    """`csi` is (packets, antennas, 30)."""
    antennas, records = csi.shape[1], []
    for tick, packet in zip(ticks(times_s), parts(csi, 60), strict=True):
        numbers = np.c_[np.zeros(30, int), packet.swapaxes(0, 1).reshape(30, -1)].ravel().tolist()
        payload = packed(numbers, ([3] + [8] * 2 * antennas) * 30)
        fields = tick, 0, 0, antennas, 1, 40, 40, 40, -90, 30, 0b100100, len(payload), 0x101
        body = b"\xbb" + struct.pack("<IHHBBBBBbBBHH", *fields) + payload
        records.append(struct.pack(">H", len(body)) + body)
    Path(name).write_bytes(b"".join(records))


def write_atheros(name, times_s, csi):
    """`csi` is (packets, 56)."""
    records, frame = [], bytes(10) + SENDER + bytes(8)
    for tick, packet in zip(ticks(times_s), parts(csi, 200), strict=True):
        payload = packed(packet[:, ::-1].ravel().tolist(), [10] * 112)
        fields = tick, len(payload), 5180, 0, 0, 0x80, 0, 56, 1, 1, 40, 40, 40, 40, len(frame)
        body = struct.pack("<QHH11BH", *fields) + payload + frame
        records.append(struct.pack("<H", len(body)) + body)
    Path(name).write_bytes(b"".join(records))


def write_nexmon(name, times_s, csi):
    """`csi` is (packets, 56). The other tones hold junk, and each tenth packet is another's."""
    spectra = np.full((len(csi), 64), 30 + 0j)
    spectra[:, HT_TONES] = csi
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)]
    for at, (time_s, packet) in enumerate(zip(times_s, parts(spectra, 500), strict=True)):
        sender = OTHER if at % 10 == 5 else SENDER
        packet = packet if sender == SENDER else np.roll(packet[::-1], 1, axis=0)
        about = b"\x11\x11\xd0\x08" + sender + struct.pack("<HHHH", at, 0, 0xD024, 0x0065)
        body = b"\xff" * 6 + b"NEXMON\x08\x00" + bytes(28) + about + packet.astype("<i2").tobytes()
        stamp = divmod(round(time_s * 1e6), 10**6)
        records.append(struct.pack("<IIII", *stamp, len(body), len(body)) + body)
    Path(name).write_bytes(b"".join(records))


def write_esp32(name, times_s, csi):
    """`csi` is (packets, 56)."""
    spectra, lines = np.zeros((len(csi), 64), complex), ["I (312) boot: a line of the console"]
    spectra[:, HT_TONES] = csi
    spectra[:, :2] = 1.5
    for tick, packet in zip(ticks(times_s), parts(spectra, 60), strict=True):
        fields = f"-50,11,1,0,0,1,1,0,0,0,0,-95,0,36,0,{tick},0,101,0,0,1.5,128"
        numbers = " ".join(map(str, packet[:, ::-1].ravel()))
        lines.append(f"CSI_DATA,AP,{SENDER.hex(':')},{fields},[{numbers} ]")
    Path(name).write_text("\n".join(lines) + "\n")


def write_feitcsi(name, times_s, csi):
    """`csi` is (packets, 56)."""
    records = []
    for tick, packet in zip(ticks(times_s), parts(csi, 100), strict=True):
        header = bytearray(272)
        struct.pack_into("<I", header, 0, 4 * 56)
        struct.pack_into("<BB4xI", header, 46, 1, 1, 56)
        struct.pack_into("<II", header, 88, tick, 2 << 8)
        records.append(header + packet.astype("<i2").tobytes())
    Path(name).write_bytes(b"".join(records))
