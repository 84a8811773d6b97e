"""The radar display's block. Its window is in `widget`."""

from typing import Any

from ...model.layout import Layout
from ...model.waveform import Waveform
from ..ports import checked
from ..viewing.feed import ViewFeed


class GridDisplay(ViewFeed):
    def __init__(self, layout: Layout, *arguments: Any, **options: Any) -> None:
        from .tracks_widget import TracksWidget
        from .widget import RadarWidget, require_application

        require_application()
        super().__init__(layout, *arguments, **options)
        tracks = TracksWidget(self.picture, self.set_track_id)
        self.widget = RadarWidget(self.picture, tracks, self.refresh)


class RadarDisplay(GridDisplay):
    """A Qt window part: range-Doppler map, range profile, target table and radio status.

    Inputs: each antenna's channel grid. Ports: `detections` from an estimator, `status` from the
    aligner, and `tracks` from a tracker. Tracks add a plan view with their trails, and the
    spectrogram of the track that is chosen in their table.
    Add `widget` to a layout. It draws up to ten times a second, and lets other CPIs go by.
    The map is the zero-filled periodogram, so it shows the sidelobes that `refined` sees
    through. Every parameter but the waveform has a setter.

    waveform: the `Waveform` of the grids.
    max_range_m, max_speed_mps: the map's edges in m and m/s; 0 picks one from the waveform.
    dynamic_range_db: how far the colours and the profile reach below the peak, in dB.
    remove_static, remove_leakage: as for `estimate`.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        max_range_m: float = 0,
        max_speed_mps: float = 0,
        dynamic_range_db: float = 60,
        remove_static: bool = False,
        remove_leakage: bool = False,
    ) -> None:
        limits = max_range_m, max_speed_mps, dynamic_range_db
        super().__init__(
            checked(waveform).layout, waveform.varies, *limits, remove_static, remove_leakage
        )
