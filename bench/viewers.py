"""What the web page costs: the rate of `simulate --serve`, as a share of that without it."""

import argparse
import http.client
import json
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

SCENE = Path(__file__).parents[1] / "examples/street_tracks.toml"
_WARM_UP_CPIS, _POLL_S = 15, 0.2


def view(port: int) -> None:
    """Asks as the page does, until the server goes. It draws nothing, as if on another computer."""
    connection, version = http.client.HTTPConnection("127.0.0.1", port), ""
    with suppress(OSError, http.client.HTTPException):
        while True:
            connection.request("GET", f"/picture?{version}")
            reply = connection.getresponse()
            reply.read()
            version = reply.headers["Radar-Version"]
            time.sleep(_POLL_S)


def cpis_per_s(viewers: int | None, cpis: int) -> float:
    command = [sys.executable, "-m", "gnuradio.sparse_isac", "simulate", str(SCENE), "--json"]
    command += ["--track", "--cpis", str(cpis), *([] if viewers is None else ["--serve", "0"])]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True) as process:
        assert process.stdout and process.stderr
        for port in re.findall(r":(\d+)/", process.stderr.readline()) if viewers else ():
            for _ in range(viewers or 0):
                threading.Thread(target=view, args=(int(port),), daemon=True).start()
        times_s = [time.monotonic() for _ in process.stdout][_WARM_UP_CPIS:]
    return (len(times_s) - 1) / (times_s[-1] - times_s[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--cpis", type=int, default=150)
    args = parser.parse_args()
    rates = np.array(
        [[cpis_per_s(n, args.cpis) for n in (None, 0, 10)] for _ in range(args.rounds)]
    )
    shares = np.percentile(rates[:, 1:] / rates[:, :1], (50, 0, 100), axis=0).round(3).T.tolist()
    results = {"cpis_per_s_without": np.median(rates[:, 0])}
    print(json.dumps(results | {"no_viewer": shares[0], "ten_viewers": shares[1]}))
