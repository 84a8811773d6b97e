"""The detection log."""

from ..files.detections import LogFile
from ..files.reading import PathLike
from .gr_compat.senders import MessageBlock
from .messages import DETECTIONS_PORT, report_from_pmt


class DetectionLog(MessageBlock):
    """Writes the `detections`: a JSON line per CPI (.jsonl), or a row per target (.csv).

    Several estimators may share one log. Connect a tracker's `tracks` to log the tracks too.

    path: the file's name.
    if_exists: "refuse", "append" or "overwrite".
    """

    def __init__(self, path: PathLike, if_exists: str = "refuse") -> None:
        self._log = LogFile(path, if_exists)
        super().__init__()
        self.listen(DETECTIONS_PORT, lambda message: self._log.write(report_from_pmt(message)))

    def reset(self) -> None:
        self._log.open()

    resume = reset

    def finish(self) -> None:
        self._log.close()
