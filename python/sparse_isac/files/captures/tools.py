"""Each CSI tool's file. csiread parses five of them, and CSIKit the sixth's headers."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..reading import read_text
from .packets import Packets, commonest
from .tones import DATA_TONES, SPACING_HZ, grouped, in_subbands, occupied

_MICROSECOND, _WRAP = 1e-6, 2**32
_PCAP_MARKS = b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1"
# A pcap record's header, and then those of Ethernet, IP and UDP.
_NEXMON_PAYLOAD = 16 + 42
# The chips whose values are packed floats, by the version that they report.
_NEXMON_CHIPS = {0x0003: "4358", 0xDEAD: "4358", 0xE834: "4366c0", 0x006A: "4366c0"}
_FEIT_HEADER, _LEAST_ATHEROS_BYTES = 272, 40
_ESP32_LINE = r"CSI_DATA,[^,]*,[^,]*(?:,-?\d+){20},[\d.]+,\d+,\[(?:-?\d+ ){127}-?\d+"


class Tool(NamedTuple):
    name: str
    #: Judges the file's first bytes.
    is_its: Callable[[bytes], bool]
    read: Callable[[Path], Packets]


def tool_of(head: bytes) -> Tool | None:
    return next((tool for tool in TOOLS if tool.is_its(head)), None)


def _number(head: bytes, first: int, count: int, order: str = "little") -> int:
    return int.from_bytes(head[first : first + count], "big" if order == "big" else "little")


def _channel_hz(channel: int) -> float:
    return 2484e6 if channel == 14 else (2407e6 if channel < 14 else 5000e6) + 5e6 * channel


def _is_intel(head: bytes) -> bool:
    """A record of the frame may come before that of its channel."""
    at = 2 + _number(head, 0, 2, "big") if head[2:3] == b"\xc1" else 0
    size = 60 * _number(head, at + 11, 1) * _number(head, at + 12, 1) + 12
    return head[at + 2 : at + 3] == b"\xbb" and _number(head, at + 19, 2) == size > 12


def _intel(path: Path) -> Packets:
    import csiread

    log = csiread.Intel(str(path), 3, 3, if_report=False)
    log.read()
    is_wide = (log.rate & 0x800) > 0
    senders = log.addr_src if len(log.addr_src) == log.count else is_wide
    kept, notes = commonest(senders, is_wide, log.Nrx, log.Ntx)
    csi, ticks = log.csi[kept, :, :, 0].swapaxes(1, 2), log.timestamp_low[kept]
    tones = grouped(is_wide[kept[0]])
    return Packets(csi, tones, SPACING_HZ, ticks, _MICROSECOND, _WRAP, None, notes)


def _atheros_start(head: bytes) -> tuple[int, str] | None:
    """Where the first record lies, and its byte order. Some versions begin with a byte for it."""
    for at, order in ((at, order) for at in (0, 1) for order in ("little", "big")):
        whole, csi, payload = (_number(head, at + first, 2, order) for first in (0, 10, 25))
        if whole == 25 + csi + payload and 2400 < _number(head, at + 12, 2, order) < 6000:
            return at, order
    return None


def _atheros(path: Path) -> Packets:
    import csiread

    with path.open("rb") as file:
        at, order = _atheros_start(file.read(32)) or (0, "little")
    most = path.stat().st_size // _LEAST_ATHEROS_BYTES + 1
    log = csiread.Atheros(str(path), 3, 3, pl_size=16, tones=114, if_report=False, bufsize=most)
    log.seek(str(path), at, 0, order)
    keys = log.payload[:, 10:], log.num_tones, log.nr, log.nc, log.tx_channel
    kept, notes = commonest(*keys, among=log.csi_len > 0)
    count, carrier_hz = log.num_tones[kept[0]], 1e6 * log.tx_channel[kept[0]]
    csi, ticks = log.csi[kept, :count, :, 0].swapaxes(1, 2), log.timestamp[kept]
    return Packets(csi, occupied(count), SPACING_HZ, ticks, _MICROSECOND, _WRAP, carrier_hz, notes)


def _nexmon(path: Path) -> Packets:
    import csiread

    with path.open("rb") as file:
        head = file.read(2**16)
    at = head.index(b"NEXMON") - 22
    size, version = _number(head, at + 8, 4), _number(head, at + _NEXMON_PAYLOAD + 16, 2)
    chip, megahertz = _NEXMON_CHIPS.get(version, "43455c0"), (size - 60) // 256 * 20
    log = csiread.NexmonPull46(str(path), chip, megahertz, if_report=False)
    log._autoscale = 1  # Or else packed floats overflow.
    log.read()
    parts, tones, has_channel = in_subbands(log.csi)
    # Each of a chip's antennas and each of the sender's streams has a record of its own.
    is_first = (log.core == log.core.min()) & (log.spatial == log.spatial.min())
    is_first &= 24 + np.cumsum(16 + log.caplen) <= path.stat().st_size  # The last may be cut.
    keys = log.src_addr, log.chan_spec, log.caplen, has_channel
    kept, notes = commonest(*keys, among=is_first & has_channel.any(axis=1))
    own = has_channel[kept[0]]
    notes += [f"the packets fill {20 * own.sum()} of its {megahertz} MHz"] * (not own.all())
    ticks = log.sec.astype(np.int64) * 10**9 + log.usec.astype(np.int64) * (1 if log.nano else 1000)
    csi, carrier_hz = parts[kept][:, own], _channel_hz(log.chan_spec[kept[0]] & 0xFF)
    csi = csi.reshape(kept.size, 1, -1)
    return Packets(csi, tones[own].ravel(), SPACING_HZ, ticks[kept], 1e-9, 0, carrier_hz, notes)


def _with_commas(text: str) -> str:
    """As the tool wrote it, if a spreadsheet has saved it since."""
    return re.sub(r" *[,;\t] *", ",", text.replace('"', ""))


def _is_esp32(head: bytes) -> bool:
    text = _with_commas(head.replace(b"\0", b"").decode("latin-1"))
    return re.search(r"CSI_DATA,[^,\n]*,([0-9A-F]{2}:){5}", text, re.I) is not None


def _esp32(path: Path) -> Packets:
    """It reads the first 64 tones, which are those of the legacy training field."""
    import csiread

    # A serial port's log has other lines too, and lines that were cut.
    text, log, rows = _with_commas(read_text(path, 2**30)), csiread.ESP32(None, False), []
    for line in re.findall(_ESP32_LINE + r"(?=[ \]])", text):
        log.pmsg(line + " ]")
        fields = log.channel, log.secondary_channel, log.bandwidth, log.local_timestamp
        rows.append([int(log.mac[0].replace(":", ""), 16), *np.ravel(fields), log.csi[0]])
    if not rows:
        raise ValueError("no line has the 25 fields and 128 numbers of ESP32-CSI-Tool")
    sender, channel, secondary, is_wide, ticks, csi = map(np.array, zip(*rows, strict=True))
    kept, notes = commonest(sender, channel, secondary, is_wide)
    if damaged := len(re.findall(r"\[-?\d+ ", text)) - len(rows):
        notes.append(f"{damaged} damaged lines are left out")
    # DC comes first; or with a secondary channel, the lowest tone. The first two are no channel.
    places = DATA_TONES + 32 * bool(secondary[kept[0]])
    csi, tones = csi[kept][:, None, places[places != 1]], DATA_TONES[places != 1]
    carrier_hz = _channel_hz(channel[kept[0]])
    return Packets(csi, tones, SPACING_HZ, ticks[kept], _MICROSECOND, _WRAP, carrier_hz, notes)


def _picoscenes(path: Path) -> Packets:
    import csiread

    # A first reading of the headers would fail on some cards, so room is made for more and more.
    for shape in (64, 3, 2), (256, 4, 4), (2048, 4, 4):
        log = csiread.Picoscenes(str(path), {"CSI": shape}, if_report=False)
        try:
            log.read()
        except IndexError:
            continue
        if np.mean(log.raw["CSI"]["CSI"].any(axis=(1, 2, 3))) > 0.5:
            break
    raw = log.raw
    about, values = raw["CSI"]["Info"], raw["CSI"]["CSI"]
    keys = "PacketFormat", "CarrierFreq", "NumTones", "NumTx", "NumRx"
    kept, notes = commonest(
        raw["StandardHeader"]["Addr2"],
        *(about[key] for key in keys),
        among=values.any(axis=(1, 2, 3)),
    )
    first, ticks = about[kept[0]], raw["RxSBasic"]["Timestamp"][kept]
    if raw["MVMExtra"]["MuClock"][kept].any():  # An AX200 leaves many of the other times out.
        ticks = raw["MVMExtra"]["MuClock"][kept]
    # A software radio counts the nanoseconds since 1970.
    clock = (1e-9, 0) if np.median(ticks) > 1e17 else (_MICROSECOND, _WRAP)
    csi = values[kept, : first["NumTones"], :, 0].swapaxes(1, 2)
    tones = raw["CSI"]["SubcarrierIndex"][kept[0], : first["NumTones"]].astype(int)
    spacing_hz, carrier_hz = float(first["SubcarrierBandwidth"]), float(first["CarrierFreq"])
    return Packets(csi, tones, spacing_hz, ticks, *clock, carrier_hz, notes)


def _is_feitcsi(head: bytes) -> bool:
    values = _number(head, 46, 1) * _number(head, 47, 1) * _number(head, 52, 4)
    return 0 < 4 * values == _number(head, 0, 4) < 2**16


def _feitcsi(path: Path) -> Packets:
    from CSIKit.reader.readers.read_feitcsi import FeitCSIBeamformReader

    # Its own reading takes each value singly, and fills the pilots in with guesses.
    data, reader, records, at = path.read_bytes(), FeitCSIBeamformReader(), [], 0
    while _is_feitcsi(head := data[at : at + _FEIT_HEADER]) and len(head) == _FEIT_HEADER:
        header = reader.parseHeader(head) | {"at": at + _FEIT_HEADER}
        at += _FEIT_HEADER + header["csi_length"]
        records += [header] * (at <= len(data))
    keys = "source_mac_string", "rate_format", "num_subcarriers", "num_rx", "num_tx"
    kept, notes = commonest(np.array([[str(record[key]) for key in keys] for record in records]))
    first = records[kept[0]]
    shape, count = (first["num_rx"], first["num_tx"], first["num_subcarriers"]), first["csi_length"]
    parts = np.array([np.frombuffer(data, "<i2", count // 2, records[i]["at"]) for i in kept])
    csi = parts.astype(np.float32).view(np.complex64).reshape(-1, *shape)[:, :, 0]
    ticks, is_he = np.array([records[i]["mu_clock"] for i in kept]), first["rate_format"] == "HE"
    tones, spacing_hz = occupied(shape[2], is_he), SPACING_HZ / (4 if is_he else 1)
    return Packets(csi, tones, spacing_hz, ticks, _MICROSECOND, _WRAP, None, notes)


TOOLS = (
    Tool("Nexmon", lambda head: head.startswith(_PCAP_MARKS) and b"NEXMON" in head, _nexmon),
    Tool("PicoScenes", lambda head: head[4:8] == b"\x15\x03\x15\x20", _picoscenes),
    Tool("the Intel 5300 tool", _is_intel, _intel),
    Tool("the Atheros tool", lambda head: _atheros_start(head) is not None, _atheros),
    Tool("FeitCSI", _is_feitcsi, _feitcsi),
    Tool("ESP32-CSI-Tool", _is_esp32, _esp32),
)
