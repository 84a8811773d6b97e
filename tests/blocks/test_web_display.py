"""The web page and its server: with a plain client, and in Chromium. All is on loopback."""

import base64
import gc
import gzip
import http.client
import json
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import time
import tracemalloc
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import matplotlib.image
import numpy as np
import pytest
from gnuradio import gr
from gnuradio import sparse_isac as si
from gnuradio.sparse_isac.blocks.browser import server
from gnuradio.sparse_isac.blocks.browser.address import Address
from rigs import COMMAND, ROOT, cli, started

NUM = si.Numerology(24e9, 480e3, 200, 128, cp_samples=64)
MARKUP = "<img src=x onerror=alert(1)>&amp;\"'"


def radar(targets, cpis=12, antennas_m="uniform:2", num=NUM, **options):
    waveform = si.Waveform(num, si.allocate(num, active=80, seed=1), antennas_m=antennas_m)
    top, page = gr.top_block(), si.WebDisplay(waveform, port=0, **options)
    channel, tracker = si.TargetChannel(waveform, targets, "grid"), si.Tracker()
    estimator = si.ZeroFillEstimator(waveform, false_alarms=1e-6)
    top.connect(si.Mapper(waveform, cpis=cpis), channel)
    for port in range(waveform.antennas):
        top.connect((channel, port), (estimator, port))
        top.connect((channel, port), (page, port))
    top.msg_connect(estimator, "detections", tracker, "detections")
    top.msg_connect(tracker, "tracks", page, "tracks")
    return top, page


def place_of(url):
    return urlsplit(url).hostname, urlsplit(url).port


def ask(url, path="/picture", method="GET", **headers):
    with closing(http.client.HTTPConnection(*place_of(url), timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        reply = connection.getresponse()
        return reply, reply.read()


def picture_when(url, is_ready):
    deadline = time.monotonic() + 90
    while not is_ready(picture := json.loads(gzip.decompress(ask(url)[1]))):
        assert time.monotonic() < deadline, picture.get("caption")
        time.sleep(0.1)
    return picture


def brightest(image):
    shades = np.frombuffer(base64.b64decode(image["shades"]), np.uint8).reshape(-1, image["width"])
    row, column = np.argwhere(shades == shades.max()).mean(axis=0) + 0.5
    (left, right), (bottom, top) = image["spans"]
    return left + (right - left) * column / image["width"], top + (bottom - top) * row / len(shades)


@pytest.fixture(scope="module")
def ended():
    top, page = radar([si.Target(30, 40, 0, angle_deg=-30)], title=MARKUP)
    si.run(top)
    picture_when(page.url, lambda picture: picture["caption"].startswith("CPI 11,"))
    with closing(page):
        yield page


def test_the_picture_has_the_target_where_it_is(ended):
    picture = picture_when(ended.url, bool)
    assert brightest(picture["map"]) == pytest.approx((30, 40), abs=1, rel=0.15)
    (track,) = picture["plan"]["tracks"]
    assert track["trail"][-1] == pytest.approx((-15, 26), abs=0.4)
    assert [round(float(row[0])) for row in picture["targets"][1:]] == [30]
    reply, _ = ask(ended.url)
    assert reply.headers["Radar-State"] == "ended"
    assert ask(ended.url, f"/picture?{reply.headers['Radar-Version']}")[1] == b""


def test_the_spectrogram_has_the_tracks_velocity():
    top, page = radar([si.Target(200, -3, 0)], 0, None, si.Numerology(24e9, 60e3, 200, 256))
    top.start()
    try:
        picture = picture_when(page.url, lambda picture: picture["spectrogram"])
    finally:
        top.stop(), top.wait(), page.close()
    assert brightest(picture["spectrogram"])[1] == pytest.approx(-3, abs=0.2)


@pytest.mark.parametrize(
    "path", ["/page.html", "/server.py", "/../sink.py", "/%2e%2e/", "/picture/", "/favicon.ico"]
)
def test_no_other_file_is_served(ended, path):
    assert ask(ended.url, path)[0].status == 404


@pytest.mark.parametrize("path", ["/", "/picture"])
def test_it_is_read_only_and_refuses_a_foreign_host_or_origin(ended, path):
    port = place_of(ended.url)[1]

    def status(**options):
        return ask(ended.url, path, **options)[0].status

    assert {status(method=method) for method in ("POST", "PUT", "DELETE", "OPTIONS")} == {405}
    foreign = "radar.example", f"radar.example:{port}", "localhost.example", "192.0.2.1", ""
    assert {status(Host=host) for host in (*foreign, "localhost@radar.example")} == {403}
    origins = "http://radar.example", "null", f"http://127.0.0.1:{port + 1}"
    assert {status(Origin=origin) for origin in origins} == {403}
    # The second is the near end of an SSH tunnel.
    assert status(Origin=f"http://127.0.0.1:{port}") == status(Host="localhost:9000") == 200


def test_a_named_address_answers_to_the_computers_own_names():
    everywhere, here = Address("0.0.0.0", 80), socket.gethostname()
    assert all(everywhere.is_called(host, "192.0.2.7") for host in ("192.0.2.7:80", here))
    assert not any(everywhere.is_called(host, "192.0.2.7") for host in ("192.0.2.8", "a.example"))
    assert Address.parse("8080", "") == ("127.0.0.1", 8080)
    assert Address.parse("[::1]:80", "") == ("::1", 80)


@pytest.mark.parametrize("text", ["", "web", "70000", "-1", ":80", "::1:80", "a b:80", "80.5"])
def test_a_bad_address_is_refused(text):
    with pytest.raises(ValueError, match="--serve is"):
        Address.parse(text, "--serve")


def test_a_port_that_is_taken_is_named_and_a_dropped_block_frees_its_own(ended):
    port = place_of(ended.url)[1]
    done = cli("live", "--device", "emulated", "--record", "run", "--serve", port, status=2)
    assert f"cannot listen on 127.0.0.1:{port}" in done.stderr and not list(Path().glob("run*"))
    waveform = si.Waveform(NUM, np.ones(200))
    port = place_of(si.WebDisplay(waveform, port=0).url)[1]
    gc.collect()
    with closing(si.WebDisplay(waveform, port=port)) as again:
        assert ask(again.url)[0].headers["Radar-State"] == "waiting"


def test_stalled_and_vanished_viewers_hold_up_nothing_and_keep_no_memory(capfd):
    top, page = radar([si.Target(30, 40, 0)], 60, max_range_m=300, max_speed_mps=1000)
    requests = b"GET /picture HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1000

    def viewers(stack, count):
        for _ in range(count):
            viewer = stack.enter_context(socket.create_connection(place_of(page.url)))
            viewer.setblocking(False)
            viewer.send(requests)

    with closing(page), ExitStack() as stalled:
        viewers(stalled, 10)
        si.run(top)
        picture_when(page.url, lambda picture: picture["caption"].startswith("CPI 59,"))
        size = len(ask(page.url)[1])
        tracemalloc.start()
        viewers(stalled, 10)
        for _ in range(2 * server.MOST_CONNECTIONS):
            with ExitStack() as vanished:
                viewers(vanished, 1)
            assert ask(page.url)[0].status == 200
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    # Had their answers been queued, they would take 10 000 times the size.
    assert size > 20_000 and held < 100 * size and "Traceback" not in capfd.readouterr().err


@contextmanager
def serving(*arguments, port=0, stdin=subprocess.DEVNULL):
    options = {"stdin": stdin, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with started(*COMMAND, *arguments, "--serve", port, **options) as process:
        line = next(line for line in process.stderr if "the radar is at" in line)
        yield process, re.search(r"http://127\.0\.0\.1:\d+/", line)[0]


def test_live_serves_its_health_and_a_replay_stays_up_at_a_terminal():
    live = "live", "--device", "emulated", "--preset", "b210", "--record", "run"
    with serving(*live) as (process, url):
        picture = picture_when(url, lambda picture: picture.get("marks") and picture["health"])
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert picture["health"]["state"] == "Locked" and "dropped" in picture["health"]["details"]
    ours, terminal = pty.openpty()
    with serving("replay", "run.sigmf-meta", stdin=terminal) as (process, url):
        next(line for line in process.stderr if "stays up" in line)
        again = picture_when(url, lambda picture: picture["marks"] and picture["map"])
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    os.close(ours), os.close(terminal)
    assert again["title"] == "run.sigmf-meta" and again["health"]["is_good"]


@contextmanager
def tab_in_chromium():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"], timeout=120_000
        )
        with closing(browser):
            tab = browser.new_page(viewport={"width": 1280, "height": 720})
            tab.set_default_timeout(200_000)
            yield tab


def test_the_page_in_chromium_fits_a_phone_says_when_it_is_stale_and_reconnects():
    shutil.copy(ROOT / "examples/street_tracks.toml", scene := f"{MARKUP}.toml")
    street = "simulate", scene, "--antennas-m", "uniform:2", "--track", "--json"
    with tab_in_chromium() as tab:
        asked, errors = set(), []
        tab.on("request", lambda request: asked.add(request.url.partition("?")[0]))
        tab.on("pageerror", lambda error: errors.append(error))
        tab.on("console", lambda line: line.type == "error" and errors.append(line.text))

        def wait_for(selector, text=None):
            tab.locator(selector, has_text=text).first.wait_for()

        with serving(*street) as (process, url):
            tab.goto(url)
            wait_for("#spectrogram-title", "of track")
            wait_for("#tracks tr:nth-child(4)")
            assert tab.text_content("#title") == MARKUP and not tab.locator("img").count()
            for name in ("map", "plan", "spectrogram"):
                tab.locator(f"#{name}").screenshot(path=f"{name}.png")
                colours = matplotlib.image.imread(f"{name}.png")[..., :3]
                assert np.count_nonzero(np.ptp(colours, axis=2) > 0.4) > 50, name
            tab.set_viewport_size({"width": 360, "height": 740})
            overflows = "all => all.filter(each => each.scrollWidth > each.clientWidth).length"
            assert tab.locator("html, section").evaluate_all(overflows) == 0
            assert not errors and asked == {url, f"{url}picture"}
            process.send_signal(signal.SIGSTOP)
            wait_for("#state", "Stale")
            process.send_signal(signal.SIGCONT)
            wait_for("#state", "Live")
        wait_for("#state", "reconnecting")
        with serving("live", "--device", "emulated", "--preset", "b210", port=place_of(url)[1]):
            wait_for("#lock", "Locked")
            assert tab.text_content("#title") == "emulated" and tab.is_visible("#hint")


def test_a_served_simulation_is_no_faster_than_life():
    Path("slow.toml").write_text("[waveform]\nspacing_hz = 1e3\nsubcarriers = 50\nsymbols = 100")
    command = *COMMAND, "simulate", "slow.toml", "--json", "--cpis", 60, "--serve", 0
    with started(*command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        began = process.stderr.readline() and time.monotonic()
        assert process.wait(100) == 0
    assert time.monotonic() - began > 60 * 100 / 1e3
