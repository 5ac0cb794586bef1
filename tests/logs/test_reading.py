"""Logs as people have them. Each form must give the same numbers, or ask."""

from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from sigmaloop import InputError
from sigmaloop.logs.reading.log import read_log

TIMES = [datetime(2024, 3, 12, 22) + timedelta(minutes=30 * step) for step in range(12)]
VALUES = np.column_stack([np.arange(12) % 5 - 1.25, 1000.5 + np.arange(12) ** 2])


@pytest.fixture
def read(tmp_path):
    def log(text, encoding="utf-8", **options):
        (tmp_path / "log.csv").write_bytes(text.encode(encoding))
        return read_log(tmp_path / "log.csv", **options)

    return log


def text(head="time,valve,level", row="{t:%Y-%m-%d %H:%M:%S},{a},{b}", times=TIMES):
    rows = [row.format(t=t, a=a, b=b) for t, (a, b) in zip(times, VALUES, strict=False)]
    return "\n".join([head, *rows]) + "\n"


def signals(log, names="valve,level"):
    return log.signals(log.places(names, "outputs"))


def assert_whole(log):
    np.testing.assert_array_equal(signals(log), VALUES)
    assert log.dt == 1800 and log.moments(log.seconds[:1]) == ["2024-03-12 22:00:00"]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ", "%d/%m/%y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y %H:%M",
        "%d-%b-%y %H:%M:%S", '"%B %d, %Y %H:%M"', "%Y%m%d %H%M%S", "%a %d %b %Y %H:%M +00:00",
    ],
)  # fmt: skip
def test_dates(read, form):
    assert_whole(read(text(row="{t:" + form + "},{a},{b}")))


@pytest.mark.parametrize(
    "content",
    [
        text().replace(",", ";").replace(".", ","),
        text().replace(",", "\t").replace("\n", "\t\r\n"),
        text().replace(",", "  "),
        text("date,time,valve,level", "{t:%Y-%m-%d},{t:%H:%M},{a},{b}"),
        text("Line 4, export 2,,\n\ntime,valve,level\n,%,mm"),
        text(row='"{t}","{a}","{b:,.2f}"'),
        text("time;valve;level", "{t};{a};{b:_.1f}").replace(".", ",").replace("_", "."),
        text("time,tag,value,quality", "{t},valve,{a},Good\n{t},level,{b},Good\n{t},level,7,Bad"),
        "\n".join(["time,valve,level", *text().splitlines()[:0:-1]]),
        text() + text().splitlines()[4],
    ],
)
def test_layouts(read, content):
    assert_whole(read(content))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings_and_units(read, encoding):
    assert read(text("time,valve (%),level [ °C]"), encoding).names[1:] == [
        "valve [%]",
        "level [°C]",
    ]


def test_a_workbook_and_a_data_frame(tmp_path):
    frame = pd.DataFrame(VALUES, pd.DatetimeIndex(TIMES), ["valve", "level"])
    assert_whole(read_log(frame))
    assert_whole(read_log(frame.reset_index()))
    book = openpyxl.Workbook()
    for row in [["A title"], ["time", "valve", "level"], *zip(TIMES, *VALUES.T, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    assert_whole(read_log(tmp_path / "log.xlsx"))


def test_no_header_and_no_time(read):
    log = read(text("", "{a} {b}"), dt=0.5)
    np.testing.assert_array_equal(signals(log, "0,1"), VALUES)
    assert log.dt == 0.5 and not log.clock.columns


def test_what_is_ambiguous_is_asked(read):
    early = text(row="{t:%d/%m/%Y %H:%M},{a},{b}", times=[each - timedelta(10) for each in TIMES])
    with pytest.raises(InputError, match="dates: in '02/03/2024' the day or the month"):
        read(early)
    assert read(early, dates="dmy").length == 12
    with pytest.raises(InputError, match="decimal: '1,250' could have"):
        read("a\tb\n" + "1,250\t2\n" * 5)
    assert signals(read("a\tb\n" + "1,250\t2\n" * 5, decimal="."), "a")[0] == 1250


def test_a_bad_cell_costs_that_cell_and_a_missing_row_that_row(read):
    lines = text().replace("1004.5", "Bad").replace("1049.5", "-9999").splitlines()
    log = read("\n".join(lines[:5] + lines[6:]))
    expected = VALUES.copy()
    expected[2, 1] = expected[7, 1] = expected[4] = np.nan
    np.testing.assert_array_equal(signals(log), expected)
    assert "no row for 1 step" in log.notes[0] and "'Bad'" in log.notes[1]
    assert "-9999, in 1 row, looks like a sentinel" in log.warnings[0]


@pytest.mark.parametrize(("jitter", "drift"), [(0.3, 1), (0.05, 1.004)])
def test_a_clock_that_jitters_or_drifts_keeps_every_row(read, jitter, drift):
    times = (
        100 * drift * (np.arange(1, 2000) + np.random.default_rng(0).uniform(-jitter, jitter, 1999))
    )
    log = read("time [ms],a\n" + "".join(f"{each:.1f},{each % 7:.2f}\n" for each in times))
    assert log.steps.tolist() == list(range(1999)) and log.dt == pytest.approx(0.1, rel=0.01)


def test_resampling_averages(read):
    log = read(text(), dt=3600)
    np.testing.assert_allclose(signals(log), VALUES.reshape(6, 2, 2).mean(axis=1))
    assert "resampled to 3600 s" in log.notes[0]


def test_the_limit_is_named(read, monkeypatch):
    monkeypatch.setattr("sigmaloop.logs.reading.table.MAX_LOG_CELLS", 30)
    with pytest.raises(InputError, match="12 rows of 3 columns, and the limit is 30 cells"):
        read(text())


def test_an_enormous_value_and_an_impossible_date_count_as_missing(read):
    log = read(text().replace("1004.5", "3.4e38").replace("2024-03-12 22:30", "9999-12-31 23:59"))
    assert np.isnan(signals(log)).sum() == 3 and log.length == 12
    assert "3.4e38 looks like a sentinel" in log.warnings[0]


def test_an_empty_line_among_the_rows_is_noted(read):
    assert read("a,b\n1.5,2\n,\n7.5,3\n2.5,9\n\n").notes == [
        "Among the rows, 1 line held no cells, and took no step."
    ]
