"""Runs for the page to show, and ways to look at it."""

import contextlib
import http.client
import json
import re
import shutil
from urllib.parse import urlsplit

import numpy as np
import pytest

from nodes.monitor.page.feed import encode
from nodes.monitor.page.view import View
from tests.rings import memory_ring

STEALTHY = {"kind": "stealthy", "start": 50, "bound": 0.5}
LEARNING = STEALTHY | {"learner": "control-leak", "observe": 20}


class Show:
    """A run in this process, a few steps at a time. Its clock is `now`, which only tests move."""

    def __init__(self, scenario):
        self.ring = memory_ring(scenario)
        self.view = View(self.ring.monitor)
        self.now = 0.0
        self.ring.wake("plant", self.now)

    def play(self, steps=None):
        """Until so many steps are recorded, or to the end."""
        ring, plant = self.ring, self.ring.nodes["plant"]
        with np.errstate(all="ignore"):
            while ring.frames and ring.monitor.join.released != steps:
                ring.deliver(self.now)
                done = ring.monitor.join.released + len(plant.rows)
                if len(plant.rows) >= 32 or done == steps or not ring.frames:
                    for columns in ring.report(self.now):
                        self.view.add(columns, self.now)
        return self

    def recording(self, failure=None):
        over = bool(failure) or not self.ring.frames
        return self.view.recording(self.now, over=over, failure=failure)

    def json(self, failure=None):
        return encode(self.recording(failure).snapshot)

    def snapshot(self, failure=None):
        return json.loads(self.json(failure))


def fetch(url, path="/", method="GET", **headers):
    """The response, with its body as `.body`. No proxy comes between."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
    with contextlib.closing(connection):
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
    return response


def announced_url(lines):
    return next(found[0] for line in lines if (found := re.search(r"http://\S+/", line)))


def snapshot_at(url):
    return json.loads(fetch(url, "/snapshot.json").body) or {}


@contextlib.contextmanager
def chromium():
    """The system's browser and driver. Naming both keeps Selenium from downloading either."""
    webdriver = pytest.importorskip("selenium.webdriver")
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in (
        "--headless=new",
        "--no-sandbox",  # containers cannot give it one, and it opens only our own page
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # offline
        "--window-size=1440,900",
    ):
        options.add_argument(argument)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser
