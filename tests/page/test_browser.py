"""The page in headless Chromium."""

import contextlib

import pytest
from selenium.webdriver import ActionChains, Keys

from nodes.monitor.page.feed import Feed
from nodes.monitor.page.server import PageServer
from sigmaloop import Scenario
from tests.page.viewing import LEARNING, STEALTHY, Show, chromium
from tests.support import paper_scenario, wait_until

ROTATING = {"kind": "givens", "period": 100}


class Tab:
    def __init__(self, browser, server, feed):
        self.browser, self.server, self.feed = browser, server, feed

    def show(self, status, *recordings):
        """Swap the runs under the open page, and wait until they are drawn."""
        self.feed.runs = recordings
        self.wait_for("#status", status)

    def wait_for(self, selector, *texts):
        wait_until(lambda: self.read(selector) == list(texts))

    def read(self, selector, what="node.textContent"):
        script = f"return [...document.querySelectorAll(arguments[0])].map((node) => {what})"
        return self.browser.execute_script(script, selector)

    def click(self, button):
        self.browser.find_element("id", button).click()

    def scrub(self, step):
        self.read("#scrub", f"(node.value = {step}, node.dispatchEvent(new Event('input')))")

    def strokes(self, selector):
        return self.read(selector, "node.getAttribute('d').split('M').length - 1")

    def points(self):
        """In each run's first line."""
        return self.read(
            ".plant-panel figure:first-child .truth", "node.getAttribute('d').split('V').length - 1"
        )

    def ticks(self, caption):
        """Each run's labels on the value axis of one chart."""
        labels = (
            "[...node.querySelectorAll('text[text-anchor=end]')].map((each) => each.textContent)"
        )
        charts = self.read("figure", f"[node.firstChild.textContent, {labels}]")
        return [ticks for name, ticks in charts if name.startswith(caption)]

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
    feed = Feed()
    with contextlib.closing(PageServer("127.0.0.1:0", feed.answer)) as server:
        browser.get(server.url)
        yield Tab(browser, server, feed)
        browser.get("about:blank")
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    # Script errors, bad path data and breaches of the policy all end up in this log.
    log = browser.get_log("browser")
    assert [each for each in log if "runs.json" not in each["message"]] == []


def test_the_page_follows_a_run(tab):
    show = Show(paper_scenario(steps=320, coding=ROTATING, attacks=[LEARNING]))
    tab.show("waiting to start", show.recording())
    assert tab.read(".wide .plant .state") == ["absent"]
    tab.show("step 90 of 320", show.play(90).recording())
    assert tab.read(".headline strong") == [
        "Tampering with the measurements",
        "Not caught",
        "Past its limits",
    ]
    assert tab.read(".wide .attacker .state") == ["attacking"]
    tab.show("completed after 320 steps", show.play().recording())
    assert tab.read(".verdict strong")[0].startswith("Caught")
    assert (tab.strokes("path.epoch"), tab.strokes("path.attack")) == ([3] * 7, [1] * 7)
    alarms = "".join(str(int(each)) for each in show.snapshot()["alarm"][0])
    assert tab.strokes("path.alarm") == [f"0{alarms}".count("01")]
    assert len(tab.read("path.series")) == 9
    assert "Δ" not in tab.read(".detector-panel")[0] and "‖Δz‖" in tab.read(".testbed-panel")[0]
    tab.assert_lines_stay_in_their_charts()
    fetched = tab.browser.execute_script("return performance.getEntriesByType('resource')")
    assert all(each["name"].startswith(tab.server.url) for each in fetched)


def test_before_the_attack_rounding_is_not_blown_up(tab):
    show = Show(paper_scenario(coding=ROTATING, attacks=[LEARNING])).play(40)
    assert 0 < max(show.snapshot()["delta_e"][0]) < 1e-12
    tab.show("step 40 of 400", show.recording())
    [ticks] = tab.ticks("‖Δe‖")
    assert float(ticks[-1]) > 0.1


@pytest.mark.slow
def test_a_paused_view_stands_still_while_the_run_goes_on(tab):
    show = Show(paper_scenario(steps=320, coding=ROTATING, attacks=[LEARNING]))
    tab.show("step 60 of 320", show.play(60).recording())
    tab.click("play")
    tab.wait_for("#status", "paused at step 59")
    drawn = tab.ticks("x_1"), tab.points()
    tab.feed.runs = (show.play(150).recording(),)
    wait_until(lambda: tab.read("#scrub", "node.max") == ["149"])
    assert (tab.ticks("x_1"), tab.points()) == drawn
    tab.click("forward")
    assert (tab.read("#status"), tab.points()) == (["paused at step 60"], [61])
    tab.click("last")
    assert (tab.read("#status"), tab.points()) == (["step 150 of 320"], [150])


@pytest.mark.slow
def test_a_finished_run_is_scrubbed_stepped_and_replayed(tab):
    show = Show(paper_scenario(steps=120, coding=ROTATING, attacks=[LEARNING]))
    tab.show("completed after 120 steps", show.play().recording())
    tab.scrub(45)
    tab.wait_for(".wide .attacker .state", "eavesdropping")
    assert (tab.points(), tab.strokes("path.attack")) == ([46], [0] * 7)
    tab.scrub(100)
    tab.wait_for(".verdict strong", "Caught too late, at step 100")
    ActionChains(tab.browser).send_keys(Keys.ARROW_LEFT).perform()
    tab.wait_for(".verdict strong", "Not caught")
    assert tab.read("#status") == ["paused at step 99"]
    tab.click("play")
    tab.wait_for("#status", "completed after 120 steps")
    assert (tab.read("#play"), tab.points()) == (["Replay"], [120])
    tab.browser.get(f"{tab.server.url}#step=7")
    tab.browser.refresh()
    tab.wait_for(".verdict strong", "No attack to catch")
    assert tab.points() == [8]


def test_two_runs_stand_side_by_side_on_the_same_scales(tab):
    off = paper_scenario(steps=150, attacks=[STEALTHY])
    on = off.replace({"coding.kind": "aead", "response.trip": {"alarms": 20, "within": 30}})
    tab.show("the end of each run", *(Show(each).play().recording() for each in (off, on)))
    left, right = tab.read(".plant-panel", "node.getBoundingClientRect()")
    assert left["top"] == right["top"] and left["right"] < right["left"]
    assert [each[:6] for each in tab.read(".verdict strong")] == ["Not ca", "Caught"]
    for caption in ("x_1", "‖Δe‖"):
        first, second = tab.ticks(caption)
        assert first == second != []
    tab.scrub(100)
    tab.wait_for(".wide .attacker .state", "attacking", "finished")
    assert tab.points()[0] == 101 > tab.points()[1]


def test_on_a_phone_the_diagram_can_be_read(tab):
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
    tab.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    tab.show("step 20 of 400", Show(paper_scenario(coding=ROTATING)).play(20).recording())
    pixels = "parseFloat(getComputedStyle(node).fontSize) * node.getScreenCTM().a"
    sizes = tab.read(".tall text", pixels)
    assert tab.read(".loop", "node.checkVisibility()") == [False, True]
    assert len(sizes) == 21 and min(sizes) >= 11
    assert tab.read("html", "node.scrollWidth") == [360]


def test_names_stay_text(tab):
    name = "</title></script><img src=x onerror=\"document.title='run'\"><b>&amp;" + "W" * 120
    plant = {"A": [[0.9]], "C": [[1]], "states": [name]}  # with no input, too
    show = Show(paper_scenario(title=name, plant=plant)).play(200)
    tab.show("aborted after 200 steps", show.recording(failure=name))
    assert (tab.read("h1"), tab.read(".plant-panel figcaption")) == ([name], [f"x_0: {name}"])
    assert tab.read(".run .notice") == [f"The run was aborted: {name}"]
    assert tab.read("img, b") == [] and tab.browser.title.startswith(name)
    assert tab.read("html", "node.scrollWidth <= node.clientWidth") == [True]


def test_lost_packets_and_a_blow_up_are_drawn(tab):
    plant = {"A": [[1.3]], "B": [[1]], "C": [[1]]}
    show = Show(paper_scenario(plant=plant, links={"sensor": {"loss": 0.3}}, attacks=[STEALTHY]))
    tab.show(f"diverged after {show.play().snapshot()['steps']} steps", show.recording())
    assert tab.read(".plant-panel figcaption") == ["x_0 (log scale)"]
    assert tab.strokes("path.seen")[0] > 1 and tab.strokes("path.lost")[0] > 1
    tab.assert_lines_stay_in_their_charts()


@pytest.mark.slow
def test_a_long_run_is_drawn_and_a_lost_monitor_is_noticed(tab):
    show = Show(paper_scenario(steps=10**6, detector={"also": [{"kind": "chi2"}]}))
    tab.show("step 600 of 1,000,000", show.play(600).recording())
    assert tab.read("#stride") == ["Each stroke spans the extremes of 2 steps."]
    assert len(tab.read(".detector-panel figure")) == 3
    tab.assert_lines_stay_in_their_charts()
    tab.server.close()
    wait_until(lambda: tab.read("#offline", "node.checkVisibility()") == [True])
    assert tab.read("#status") == ["step 600 of 1,000,000"]


def test_each_device_is_drawn_and_the_attacked_one_is_marked(tab):
    show = Show(Scenario.load("vehicle", {"seed": 1, "steps": 70}))
    tab.show("step 60 of 70", show.play(60).recording())
    tab.wait_for(".devices .name", "wheel", "radar", "gps")
    tab.wait_for(".devices .state", "running", "running", "attacked")
    assert "key of gps" in tab.read(".activity p")[0]
    tab.show("completed after 70 steps", show.play().recording())
    tab.wait_for(".devices .state", "finished", "finished", "was attacked")
    tab.scrub(10)
    tab.wait_for(".devices .state", "running", "running", "running")
