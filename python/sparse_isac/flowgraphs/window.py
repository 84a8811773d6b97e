"""Running a flowgraph with the radar display open."""

import os
import signal
import sys
import threading
from typing import Any

from ..blocks.gr_compat import running
from ..estimators.base import Options
from ..model.layout import Layout
from .receiver import Attached


def run_with_display(
    top: Any,
    layout: Layout,
    follows_zeros: bool,
    options: Options,
    grids: Any,
    attached: Attached,
    stays_open: bool = False,
) -> None:
    """Shows the block `grids`. Ends when the window is closed; or when the flowgraph ends, unless
    the window `stays_open`."""
    # Nothing here uses OpenGL, and its software driver takes 65 MB.
    os.environ.setdefault("QT_XCB_GL_INTEGRATION", "none")
    from PyQt5 import QtCore, QtWidgets

    from ..blocks.window.display import GridDisplay

    application = QtWidgets.QApplication.instance() or QtWidgets.QApplication(["sparse-isac"])
    display = GridDisplay(
        layout, follows_zeros, static=options.remove_static, leakage=options.remove_leakage
    )
    attached.show(top, grids, display, layout.antennas)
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
    if stays_open and display.widget.isVisible():
        print("sparse-isac: the run is over; close the window", file=sys.stderr, flush=True)
        poll.stop()
        interrupt = signal.signal(signal.SIGINT, lambda *_: application.quit())
        application.exec_()
        signal.signal(signal.SIGINT, interrupt)
    display.widget.close()
