"""Reports as tables of text."""

import html
from typing import Any

Report = dict[str, Any]


def _with_error(value: float | None, error: float | None, sign: str = "") -> str:
    if value is None or error is None:
        return "n/a"
    digits = next((n for n in range(2, 7) if error >= 2 * 10**-n), 6)
    return f"{value:{sign}.{digits}f} +- {error:.{digits}f}"


def has_angles(report: Report) -> bool:
    listed = report["targets"] + report.get("tracks", [])
    return any(entry["angle_deg"] is not None for entry in listed)


def _extent(target: dict[str, Any]) -> str:
    """Empty for a point."""
    in_range, in_speed = target.get("range_extent_m"), target.get("velocity_extent_mps")
    if not (in_range or in_speed):
        return ""
    return f"{in_range:.1f} m" + ("" if in_speed is None else f", {in_speed:.1f} m/s")


def heading(listed: list[dict[str, Any]], with_angle: bool, last: str = "SNR (dB)") -> str:
    line = f"{'range (m)':>24}{'velocity (m/s)':>22}" + f"{'angle (deg)':>20}" * with_angle
    return f"{line}{last:>10}" + "  extent" * any(map(_extent, listed))


def target_line(target: dict[str, Any]) -> str:
    """Of a detection or a track."""
    line = f" {_with_error(target['range_m'], target['range_std_m']):>23}"
    line += f" {_with_error(target['velocity_mps'], target['velocity_std_mps'], '+'):>21}"
    if target["angle_deg"] is not None:
        line += f" {_with_error(target['angle_deg'], target['angle_std_deg'], '+'):>19}"
    if "id" in target:
        line = f"{line} {target['id']:>9}  {_extent(target)}".rstrip()
        return line + ", coasting" * target["coasting"]
    return f"{line} {target['snr_db']:>9.1f}  {_extent(target)}".rstrip()


def track_lines(report: Report) -> list[str]:
    tracks = report.get("tracks")
    return (
        [heading(tracks, has_angles(report), "track"), *map(target_line, tracks)] if tracks else []
    )


def title(report: Report) -> str:
    speed = report["unambiguous_speed_mps"]
    span = f"{report['unambiguous_range_m']:.5g} m" + (f" and +-{speed:.4g} m/s" if speed else "")
    capped = "; the cap was hit, so there may be more" if report["truncated"] else ""
    cpi = "" if report["cpi"] is None else f"CPI {report['cpi']}, "
    return f"{cpi}{report['method']}: {len(report['targets'])} found, unambiguous to {span}{capped}"


def report_lines(report: Report) -> list[str]:
    targets = report["targets"]
    listed = [heading(targets, has_angles(report)), *map(target_line, targets)] if targets else []
    return [title(report), *listed, *track_lines(report)]


def html_table(report: Report) -> str:
    columns = {
        "range (m)": ("range_m", "range_std_m"),
        "velocity (m/s)": ("velocity_mps", "velocity_std_mps"),
    }
    columns |= {"angle (deg)": ("angle_deg", "angle_std_deg")} if has_angles(report) else {}
    has_bodies = any(map(_extent, report["targets"]))
    rows = [[*columns, "SNR (dB)", *["extent"] * has_bodies]] + [
        [
            *(_with_error(t[value], t[error]) for value, error in columns.values()),
            f"{t['snr_db']:.1f}",
            *[_extent(t)] * has_bodies,
        ]
        for t in report["targets"]
    ]
    cells = (
        "".join(f"<{tag}>{cell.replace('+-', '&plusmn;')}</{tag}>" for cell in row)
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    caption = html.escape(title(report)).replace("+-", "&plusmn;")
    return f"<p>{caption}</p><table><tr>{'</tr><tr>'.join(cells)}</tr></table>"
