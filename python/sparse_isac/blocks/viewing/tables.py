"""The tables of detections and of tracks, as text."""

from typing import Any

#: A heading, and the key and the format of its entries.
Columns = dict[str, tuple[str, str]]

TARGET_COLUMNS: Columns = {
    "Range\n(m)": ("range_m", ".3f"),
    "± m": ("range_std_m", ".3f"),
    "Velocity\n(m/s)": ("velocity_mps", "+.2f"),
    "± m/s": ("velocity_std_mps", ".3f"),
    "Angle\n(°)": ("angle_deg", "+.2f"),
    "SNR\n(dB)": ("snr_db", ".1f"),
    "Extent\n(m)": ("range_extent_m", ".1f"),
    "Extent\n(m/s)": ("velocity_extent_mps", ".1f"),
}
TRACK_COLUMNS: Columns = {
    "Track": ("id", "d"),
    "Range\n(m)": ("range_m", ".2f"),
    "Velocity\n(m/s)": ("velocity_mps", "+.2f"),
    "Angle\n(°)": ("angle_deg", "+.1f"),
    "Extent\n(m)": ("range_extent_m", ".1f"),
}
# These are hidden while all their entries have been zero.
_OPTIONAL = ("angle_deg", "range_extent_m", "velocity_extent_mps")


class TextTable:
    def __init__(self, columns: Columns) -> None:
        self.headings, self._forms = list(columns), list(columns.values())
        self.is_shown = [key not in _OPTIONAL for key, _ in self._forms]
        self.rows: list[list[str]] = []

    def fill(self, entries: list[dict[str, Any]]) -> None:
        for column, (key, _) in enumerate(self._forms):
            self.is_shown[column] |= any(entry.get(key) for entry in entries)
        self.rows = [
            [
                "n/a" if entry.get(key) is None else format(entry[key], form)
                for key, form in self._forms
            ]
            for entry in entries
        ]
