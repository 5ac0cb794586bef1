import base64
import shutil
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import launch
from launch.campaigns.folder import read_manifest
from launch.reports import heat_maps, wording
from launch.reports.grid import arrange
from launch.reports.writing import write_report
from sigmaloop import InputError
from tests.campaigns.campaigning import BASE, contents, rows, write_campaign
from tests.page.viewing import chromium
from tests.support import command

HOSTILE = '=<script>document.title="x"</script>$\\bad{$ & 漢'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    cases = {"@attack": {HOSTILE: {"attacks.0.learner": "oracle"}, "blind": {}}}
    cases["@attack"]["nobody"] = {"attacks": []}
    file = write_campaign(
        folder, title=HOSTILE, trials=200, window=30, cases=cases,
        sweep={"coding.period": [1, 30, "never"]},
    )  # fmt: skip
    ended = command("campaign", file, cwd=folder)
    assert (ended.returncode, ended.stderr) == (0, "")
    assert "results/campaign/report.html" in ended.stdout
    return folder / "results" / "campaign"


@pytest.mark.slow
def test_the_page_stands_alone_and_user_text_stays_text(folder):
    page = Parsed(folder / "report.html")
    assert HOSTILE in page.text
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    for source in images:
        svg = ElementTree.fromstring(base64.b64decode(source.split("base64,")[1]))
        assert not [each for each in svg.iter() if each.tag.endswith("script")]
    links = [attributes["href"] for tag, attributes in page.tags if tag == "a"]
    assert len(links) == len(images)
    assert all((folder / link).read_bytes().startswith(b"%PDF") for link in links)
    wanted = ("heat-map-detection", "roc", "trend-coding-period", "survival")
    assert {f"figures/{name}.pdf" for name in wanted} <= set(links)
    for name in ("trials.csv", "cells.csv"):
        assert rows(folder / name)[0]["'@attack"] == f"'{HOSTILE}"


@pytest.mark.slow
def test_the_report_is_made_again_byte_for_byte_without_the_trials(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(copy / "figures")
    for name in ("report.html", "trials.csv"):
        (copy / name).unlink()
    write_report(copy)
    assert contents(copy) == {k: v for k, v in contents(folder).items() if k != "trials.csv"}


@pytest.mark.slow
def test_the_heat_map_puts_attacks_down_and_gives_chance_no_colour(folder):
    grid = arrange(read_manifest(folder)["axes"], launch.CampaignResult.open(folder).cells)
    assert (grid.rows, grid.columns) == ([HOSTILE, "blind", "nobody"], ["1", "30", "never"])
    tile = heat_maps.detection_map(30).tile
    assert tile(grid.cells[1][0]).shade > 0.9
    assert tile(grid.cells[2][0]).text == "no attack"
    certain = {"detection_probability": 1.0, "baseline_probability": 1.0, "chance_p_value": 1.0}
    assert tile({"attacked": 9, **certain}) == ("100%", "(100%)", None, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("campaign.json", '"format": 1', '"format": 2', "later sigmaloop"),
        ("campaign.json", "{", "[", "no readable campaign.json"),
        ("cells.csv", "detection_low", "low", "not as sigmaloop wrote it"),
        ("cells.csv", "\n1,", "\n5,", "another order"),
    ],
)
def test_a_damaged_folder_is_bad_input(folder, tmp_path, name, old, new, words):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / name).write_text((copy / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        write_report(copy)


@pytest.mark.slow
@pytest.mark.parametrize("attacks", [[], [{"kind": "drop", "start": 59}]])
def test_one_trial_of_one_cell_has_a_report(tmp_path, attacks):
    file = write_campaign(tmp_path, BASE | {"attacks": attacks}, trials=1)
    assert "Every cell" in Parsed(launch.campaign(file, tmp_path / "o").folder / "report.html").text


def test_rounding_never_reaches_all_or_none():
    shares = [0, 1e-6, 0.00104, 0.5, 0.9999, 1]
    assert list(map(wording.percent, shares)) == [
        "0%",
        "<0.001%",
        "0.10%",
        "50.0%",
        ">99.9%",
        "100%",
    ]


@pytest.mark.slow
def test_a_browser_shows_every_figure_and_runs_nothing(folder):
    with chromium() as chrome:
        chrome.get((folder / "report.html").as_uri())
        assert chrome.title == HOSTILE
        widths = chrome.execute_script("return [...document.images].map(x => x.naturalWidth)")
        assert min(widths) > 100
        assert chrome.execute_script("return document.body.scrollWidth <= innerWidth")

        phone = {"width": 360, "height": 740, "deviceScaleFactor": 2, "mobile": True}
        chrome.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        assert chrome.execute_script("return document.documentElement.scrollWidth") == 360
        first = chrome.find_element("css selector", "figure")
        assert not first.find_element("tag name", "img").is_displayed()
        tiles = [
            each.get_attribute("innerText")
            for each in first.find_elements("css selector", "td:not(.text)")
        ]
        cells = launch.CampaignResult.open(folder).cells
        assert [each.partition("\n")[0] for each in tiles] == [
            wording.percent(cell["detection_probability"]) if cell["attacked"] else "no attack"
            for cell in cells
        ]
