"""Running a flowgraph with the radar display open."""

import os
import threading
from typing import Any

from ..blocks import running
from ..estimators.base import Options
from ..model.waveform import Waveform
from .receiver import Attached, connect_antennas


def run_with_display(
    top: Any, waveform: Waveform, options: Options, aligner: Any, attached: Attached
) -> None:
    """Ends when the window is closed, or when the flowgraph ends."""
    # Nothing here uses OpenGL, and its software driver takes 65 MB.
    os.environ.setdefault("QT_XCB_GL_INTEGRATION", "none")
    from PyQt5 import QtCore, QtWidgets

    from ..blocks.window.display import RadarDisplay

    application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["sparse-isac"])
    display = RadarDisplay(
        waveform, remove_static=options.remove_static, remove_leakage=options.remove_leakage
    )
    connect_antennas(top, aligner, display, waveform.antennas)
    if attached.tracker:
        top.msg_connect(attached.tracker, "tracks", display, "tracks")
    else:
        top.msg_connect(attached.estimators[0], "detections", display, "detections")
    top.msg_connect(aligner, "status", display, "status")
    display.widget.show()
    application.processEvents()  # The first painting is slow, and would overflow a running radio.
    with running.supervised(top):
        top.start()
        waiter = threading.Thread(target=top.wait)
        waiter.start()
        # The timer also lets Python handle Ctrl-C while Qt's loop runs.
        poll = QtCore.QTimer(timeout=lambda: waiter.is_alive() or application.quit())
        poll.start(50)
        application.exec_()
        top.stop()
        waiter.join()
    display.widget.close()
