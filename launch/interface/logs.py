"""`identify` and `detect`."""

from functools import partial
from pathlib import Path

from launch.interface.calls import warn
from launch.logs import files
from launch.logs.results import IdentifiedPlant, LogAlarms
from launch.logs.scores import labels_of
from sigmaloop.logs.detection import detection_of
from sigmaloop.logs.identification import identification_of
from sigmaloop.logs.reading.log import Choice, read_log
from sigmaloop.scenario.scenario import Scenario, as_scenario


def identify(
    log: object, out: str | Path | None = None, *, inputs: Choice = None, outputs: Choice = None,
    ignore: Choice = None, held_out: float = 0.3, feedthrough: bool | None = None,
    time: str | int | None = None, dt: float | None = None, dates: str | None = None,
    decimal: str | None = None, force: bool = False,
) -> IdentifiedPlant:  # fmt: skip
    """Fit a linear model and its noise to a log, and give a scenario of it.

    Parameters
    ----------
    log : str, Path or DataFrame
        Delimited text, a workbook or a data frame.
    out : str or Path, optional
        A TOML file for the scenario. A page that draws the fit goes beside it.
    inputs, outputs, ignore : names or numbers from 0, optional
        Of columns. By default every signal that varies is an output.
    held_out : float
        The share of the log, at its end, that only judges the model.
    feedthrough : bool, optional
        Whether a row's inputs already show in its outputs. By default the log decides.
    time : str or int, optional
        The column of the time, if it is not found by itself.
    dt : float, optional
        The seconds a step. A log with times of its own is resampled to that.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the log leaves that open.
    decimal : {".", ","}, optional
        The decimal mark, likewise.
    force : bool
        Replace those files if they exist.

    Returns
    -------
    IdentifiedPlant
        With `scenario`, `order`, `fit`, `false_alarm_rate`, `to_dict`, `plot` and `save`.

    Raises
    ------
    InputError
        If the log cannot be read, is ambiguous, or is too short.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from sigmaloop import identify
    >>> u, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> y = lfilter([0, 1], [1, -0.8], u) + 0.01 * noise
    >>> np.savetxt("log.csv", np.column_stack([u, y]), header="valve level")
    >>> found = identify("log.csv", inputs="valve")
    >>> found.order, round(found.fit[0])
    (1, 99)
    """
    if out is not None:
        files.scenario_paths(Path(out), force=force)
    read = read_log(log, time=time, dt=dt, dates=dates, decimal=decimal)
    found = identification_of(
        read,
        inputs=inputs,
        outputs=outputs,
        ignore=ignore,
        held_out=held_out,
        feedthrough=feedthrough,
    )
    result = IdentifiedPlant(found, Scenario(**found.table))
    for warning in result.to_dict()["warnings"]:
        warn(warning)
    if out is not None:
        result.save(out, force=force)
    return result


def detect(
    scenario: object, log: object, out: str | Path | None = None, *, normal: object = None,
    labels: str | int | None = None, attack: int | None = None, inputs: Choice = None,
    outputs: Choice = None, time: str | int | None = None, dt: float | None = None,
    dates: str | None = None, decimal: str | None = None, force: bool = False,
) -> LogAlarms:  # fmt: skip
    """Run a scenario's filter and detectors over a log.

    Parameters
    ----------
    scenario : Scenario, str or Path
        Or what `identify` returned.
    log : str, Path or DataFrame
        Delimited text, a workbook, a data frame or a run's trace.csv.
    out : str or Path, optional
        A folder for trace.csv, summary.json and report.html.
    normal : str, Path or DataFrame, optional
        A log without attacks, which sets the thresholds.
    labels : str or int, optional
        The column that marks attacks, to score the alarms against.
    attack : int, optional
        Add the scenario's sensor attack of this number, from 0, to the log.
    inputs, outputs : names or numbers from 0, optional
        Of columns, in the plant's order. By default those with its signals' names.
    time : str or int, optional
        The column of the time, if it is not found by itself.
    dt : float, optional
        The seconds a step. A log with times of its own is resampled to that.
    dates : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, where the log leaves that open.
    decimal : {".", ","}, optional
        The decimal mark, likewise.
    force : bool
        Replace those files if they exist.

    Returns
    -------
    LogAlarms
        With `summary`, `trace`, `to_dataframe`, `plot` and `save`.

    Raises
    ------
    InputError
        If the log cannot be read, is ambiguous, or does not match the plant.

    Examples
    --------
    >>> import numpy as np
    >>> from sigmaloop import Scenario, detect
    >>> y = np.random.default_rng(0).normal(size=2000)
    >>> np.savetxt("normal.csv", y[:1900], header="y_0")
    >>> np.savetxt("log.csv", y[1900:] + 50 * (np.arange(100) == 60), header="y_0")
    >>> alarms = detect(Scenario(plant={"A": 0.1, "C": 1}), "log.csv", normal="normal.csv")
    >>> int(alarms.trace["statistic"].argmax()), int(alarms.trace["alarm"][60])
    (60, 1)
    """
    given = scenario.scenario if isinstance(scenario, IdentifiedPlant) else as_scenario(scenario)
    if out is not None:
        files.make_room(Path(out), force=force)
    reader = partial(read_log, time=time, dt=dt, dates=dates, decimal=decimal)
    read, quiet = reader(log), None if normal is None else reader(normal)
    marks = None if labels is None else labels_of(read, labels)
    result = LogAlarms(
        detection_of(given, read, quiet, inputs=inputs, outputs=outputs, attack=attack), marks
    )
    for warning in read.warnings:
        warn(warning)
    if out is not None:
        result.save(out, force=force)
    return result
