"""--serve, for the commands that run a flowgraph."""

import argparse
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from ..blocks.browser.address import Address
from ..blocks.browser.server import PageServer
from ..flowgraphs.receiver import Page
from ..model.checks import whole
from . import say


def add_serving(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--serve",
        metavar="[ADDRESS:]PORT",
        help="show the run in a browser, on this computer alone unless an address such as 0.0.0.0 "
        "is given; --track adds the view from above and micro-Doppler",
    )


@contextmanager
def serving(args: argparse.Namespace, title: str, stays_up: bool = False) -> Iterator[Page | None]:
    """With `stays_up`, a user at a terminal keeps the page of a run that ended by itself."""
    if args.serve is None:
        yield None
        return
    track_id = whole("--track-id", args.track_id or 0, 0)
    with closing(PageServer(Address.parse(args.serve, "--serve"), title)) as server:
        say(server.notice)
        yield (page := Page(server, track_id))
        if stays_up and os.isatty(0) and page.feed and page.feed.ran_out:
            with suppress(KeyboardInterrupt):
                say("the run is over; its page stays up until Ctrl-C")
                while True:
                    time.sleep(60)
