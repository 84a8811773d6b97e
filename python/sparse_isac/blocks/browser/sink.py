"""The block that shows a run in a browser."""

import sys
import weakref

from ...model.checks import whole
from ...model.waveform import Waveform
from ..ports import checked
from ..viewing.feed import ViewFeed
from .address import LOOPBACK, Address
from .server import PageServer


class WebDisplay(ViewFeed):
    """Serves what `RadarDisplay` shows as a read-only web page. It needs no Qt and no screen.

    Inputs: each antenna's channel grid. Ports: `detections`, `status` and `tracks`, as for
    `RadarDisplay`. The page is at `url`, from when the block is made until `close()` or its end.
    It is drawn up to five times a second. The parameters from `max_range_m` on have setters.

    waveform: the `Waveform` of the grids.
    port: the TCP port; 0 takes a free one.
    address: the one to listen on. The default is for this computer alone. With "0.0.0.0", anyone
        who can reach the computer can look.
    title: text for the top of the page.
    max_range_m, max_speed_mps: the map's edges in m and m/s; 0 picks one from the waveform.
    dynamic_range_db: how far the colours reach below the peak, in dB.
    remove_static, remove_leakage: as for `estimate`.
    track_id: the track whose spectrogram is shown; 0 takes the strongest.
    """

    def __init__(
        self,
        waveform: Waveform,
        *,
        port: int = 8080,
        address: str = LOOPBACK,
        title: str = "",
        max_range_m: float = 0,
        max_speed_mps: float = 0,
        dynamic_range_db: float = 60,
        remove_static: bool = False,
        remove_leakage: bool = False,
        track_id: int = 0,
    ) -> None:
        limits = max_range_m, max_speed_mps, dynamic_range_db
        super().__init__(
            checked(waveform).layout, waveform.varies, *limits, remove_static, remove_leakage
        )
        self.set_track_id(track_id)
        host = str(address).strip().strip("[]") or LOOPBACK
        place = Address.parse(Address(host, whole("port", port, 0, 65535)), "address")
        server = PageServer(place, str(title))
        server.snapshots.follow(self)
        self.url, self._closer = server.url, weakref.finalize(self, server.close)
        print(f"{self.name()}: {server.notice}", file=sys.stderr, flush=True)

    def close(self) -> None:
        """Stops serving, and frees the port."""
        self._closer()
