"""The page in headless Chromium."""

import contextlib

import pytest

from nodes.monitor.page.server import PageServer
from tests.page.viewing import LEARNING, STEALTHY, Show, chromium
from tests.support import paper_scenario, wait_until


class Tab:
    def __init__(self, browser, server):
        self.browser, self.server = browser, server

    def show(self, snapshot, status):
        """Swap the snapshot under the open page, and wait until it is drawn."""
        self.server.snapshot = lambda: snapshot
        wait_until(lambda: self.read("#status") == [status])

    def read(self, selector, what="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((node) => {what})"
        return self.browser.execute_script(script, selector)

    def strokes(self, selector):
        return self.read(selector, "node.getAttribute('d').split('M').length - 1")

    def assert_lines_stay_in_their_charts(self):
        boxes = "[node.getBoundingClientRect(), node.parentNode.getBoundingClientRect()]"
        for line, chart in self.read("path.series", boxes):
            assert line["width"] > chart["width"] / 10
            assert chart["top"] <= line["top"] <= line["bottom"] <= chart["bottom"]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def tab(browser):
    with contextlib.closing(PageServer("127.0.0.1:0", lambda: b"null")) as server:
        browser.get(server.url)
        yield Tab(browser, server)
        browser.get("about:blank")
    # Script errors, bad path data and breaches of the policy all end up in this log.
    log = browser.get_log("browser")
    assert [each for each in log if "snapshot.json" not in each["message"]] == []


def test_the_page_follows_a_run(tab):
    coding = {"kind": "givens", "period": 100}
    show = Show(paper_scenario(steps=320, coding=coding, attacks=[LEARNING]))
    tab.show(show.json(), "waiting to start")
    assert tab.read("#plant .state") == ["absent"]
    tab.show(show.play(90).json(), "step 90 of 320")
    assert tab.read(".headline strong") == [
        "Tampering with the measurements",
        "Not caught",
        "Past its limits",
    ]
    assert tab.read("#attacker .state") == ["attacking"]
    tab.show(show.play().json(), "completed after 320 steps")
    assert tab.read("#verdict strong")[0].startswith("Caught")
    assert (tab.strokes("path.epoch"), tab.strokes("path.attack")) == ([3] * 6, [1] * 6)
    alarms = "".join(str(int(each)) for each in show.snapshot()["alarm"][0])
    assert tab.strokes("path.alarm") == [f"0{alarms}".count("01")]
    assert len(tab.read("path.series")) == 8
    tab.assert_lines_stay_in_their_charts()
    fetched = tab.browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(each["name"].startswith(tab.server.url) for each in fetched)


def test_names_stay_text(tab):
    name = "</title></script><img src=x onerror=\"document.title='run'\"><b>&amp;" + "W" * 120
    plant = {"A": [[0.9]], "C": [[1]], "states": [name]}  # with no input, too
    show = Show(paper_scenario(title=name, plant=plant)).play(200)
    tab.show(show.json(failure=name), "aborted after 200 steps")
    assert tab.read("h1") == tab.read("#plant-charts figcaption") == [name]
    assert tab.read("#notice") == [f"The run was aborted: {name}"]
    assert tab.read("img, b") == [] and tab.browser.title.startswith(name)
    assert tab.read("html", "node.scrollWidth <= node.clientWidth") == [True]


def test_lost_packets_and_a_blow_up_are_drawn(tab):
    plant = {"A": [[1.3]], "B": [[1]], "C": [[1]]}
    show = Show(paper_scenario(plant=plant, links={"sensor": {"loss": 0.3}}, attacks=[STEALTHY]))
    tab.show(show.play().json(), f"diverged after {show.snapshot()['steps']} steps")
    assert tab.read("#plant-charts figcaption") == ["x_0 (log scale)"]
    assert tab.strokes("path.seen")[0] > 1 and tab.strokes("path.lost")[0] > 1
    tab.assert_lines_stay_in_their_charts()


def test_a_long_run_is_drawn_and_a_lost_monitor_is_noticed(tab):
    show = Show(paper_scenario(steps=10**6, detector={"also": [{"kind": "chi2"}]}))
    tab.show(show.play(600).json(), "step 600 of 1,000,000")
    assert tab.read("#stride") == ["Each stroke spans the extremes of 2 steps."]
    assert len(tab.read("#detector-charts figure")) == 3
    tab.assert_lines_stay_in_their_charts()
    tab.server.close()
    wait_until(lambda: "not answering" in tab.read("#notice")[0])
    assert tab.read("#status") == ["step 600 of 1,000,000"]
