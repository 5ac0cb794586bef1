"""From a log to a scenario, with the evidence for it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, chdtri

from sigmaloop.base.arrays import Array
from sigmaloop.base.errors import ArgumentError, InputError
from sigmaloop.defender.detectors.windows import Windowed
from sigmaloop.logs import columns as picking
from sigmaloop.logs.fitting.doubts import doubts_about
from sigmaloop.logs.fitting.fit import FEWEST_STEPS, Fit, covariance_of, fitted
from sigmaloop.logs.fitting.plant import loop_tables, noise_of
from sigmaloop.logs.reading.log import Choice, Log, held, resolution
from sigmaloop.plant.identified import Identified
from sigmaloop.spec.component import Table
from sigmaloop.spec.tables import plain, table_of

RATE = 0.01  # the scenario's false-alarm rate
MOST_SIGNALS = 200
_FEWEST_HELD_OUT = 10
_TOO_OFTEN = 5  # times the nominal rate


@dataclass(frozen=True, eq=False)
class Identification:
    log: Log
    outputs: list[str]
    inputs: list[str]
    fit: Fit
    record: Identified
    widening: float  # of the noise's covariance
    unwidened_rate: float  # of false alarms on the part that was held out
    table: Table  # the scenario

    @property
    def errors(self) -> Array:
        """Those that `record.fit` is of, in deviations of each output."""
        trial = self.fit.held_out
        return trial.one_step if trial.simulated is None else trial.simulated


def identification_of(
    log: Log, *, inputs: Choice, outputs: Choice, ignore: Choice, held_out: float,
    feedthrough: bool | None,
) -> Identification:  # fmt: skip
    cut = _cut(log, held_out)
    columns = picking.to_fit(log, cut, inputs, outputs, ignore)
    if (signals := len(columns.outputs) + len(columns.inputs)) > MOST_SIGNALS:
        raise ArgumentError(
            "outputs", f"that is {signals} signals, and the limit is {MOST_SIGNALS}."
        )
    y, u = log.signals(columns.outputs), held(log.signals(columns.inputs))
    names = [[log.names[at] for at in each] for each in columns]
    for name, signal in zip([*names[0], *names[1]], [*y.T, *u.T], strict=True):
        if not np.ptp(np.nan_to_num(held(signal[:cut, None]))):
            raise ArgumentError(
                "ignore", f"'{name}' does not vary in the fitted part; leave it out."
            )
    with np.errstate(all="ignore"):
        fit = fitted(y, u, cut, feedthrough)
    rounding = np.array([resolution(each) for each in y.T])
    S, trial = noise_of(fit, rounding), fit.held_out
    if not (np.isfinite(trial.y).any() and np.isfinite(fit.validation).any()):
        raise ArgumentError("held_out", "the log's last parts have no readings; change it.")
    # With no loop to stop in time, a detector can wait, and so see a smaller change.
    window = 1 if columns.inputs else Windowed.window
    widening = _widening(_excess(fit.validation, S, window), window)
    excess = _excess(trial.one_step, S, window)
    fits = _fits(trial.y, trial.one_step if trial.simulated is None else trial.simulated)
    record = Identified(
        log=log.source,
        fit=fits.round(2).tolist(),
        fit_kind="prediction" if trial.simulated is None else "simulation",
        false_alarm_rate=float((excess > widening).mean()),
        window=window,
        doubts=list(doubts_about(fit, fits, u, *names)) or None,
        inputs_lead=bool((fit.first_lags == 0).any()),
        resolution=rounding.tolist(),
        fitted_steps=cut,
        fingerprint=fingerprint(y, cut).tolist(),
    )
    if record.false_alarm_rate > _TOO_OFTEN * RATE:
        log.warnings.append(
            f"{record.false_alarm_rate:.0%} of the held-out steps alarm, so that part is unlike "
            "the rest. Give `detect` a normal log that covers all the ways that the plant is run."
        )
    table = loop_tables(fit, widening * S, *names)
    table["plant"] |= {"label": log.source, "dt": log.dt, "identified": table_of(record)}
    if window > 1:
        table["detector"] = {"kind": Windowed.kind}
    whole = plain({"title": f"The plant of {log.source}", **table})
    assert isinstance(whole, dict)
    return Identification(
        log, names[0], names[1], fit, record, widening, float((excess > 1).mean()), whole
    )


def fingerprint(y: Array, steps: int) -> Array:
    """By this a log is known again, so that no threshold is set on what the model was fitted to."""
    return np.asarray(held(y[:steps]).mean(axis=0))


def _cut(log: Log, held_out: float) -> int:
    if not (isinstance(held_out, float) and 0 < held_out < 1):
        raise ArgumentError("held_out", f"expected a share between 0 and 1, but got {held_out!r}.")
    cut = round((1 - held_out) * log.length)
    if cut < FEWEST_STEPS or log.length - cut < _FEWEST_HELD_OUT:
        raise InputError(
            "log",
            f"it is too short: that leaves {cut} steps to fit and {log.length - cut} to judge by, "
            f"and those must be at least {FEWEST_STEPS} and {_FEWEST_HELD_OUT}.",
        )
    return cut


def _fits(y: Array, errors: Array) -> Array:
    """100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖). An output that stood still is judged by its earlier spread."""
    means = np.nansum(y, axis=0) / np.isfinite(y).sum(axis=0).clip(1)
    spread, wrong = (np.sqrt(np.diag(covariance_of(each))) for each in (y - means, errors))
    return np.asarray(100 * (1 - wrong / np.where(spread > 1e-9, spread, 1)))


def _excess(errors: Array, S: Array, window: int) -> Array:
    """eᵀS⁻¹e on the outputs that there are, summed over each window, over its χ² threshold."""
    errors = errors[np.isfinite(errors).any(axis=1)]
    seen, g = np.isfinite(errors), np.zeros(len(errors))
    which = np.unique(np.packbits(seen, axis=1), axis=0, return_inverse=True)[1].ravel()
    for rows in np.split(np.argsort(which), np.bincount(which).cumsum()[:-1]):
        own, has = errors[rows][:, seen[rows[0]]], seen[rows[0]]
        g[rows] = np.vecdot(own, np.linalg.solve(S[has][:, has], own.T).T)
    sums, degrees = (np.convolve(each, np.ones(window))[: len(g)] for each in (g, seen.sum(axis=1)))
    return np.asarray(sums / chdtri(degrees, RATE))


def _widening(excess: Array, window: int) -> float:
    """Real residuals have heavy tails. The noise stays as it is if chance explains the alarms."""
    burst = round(window**0.5)  # a window's alarms come about so many at a time
    bursts = int((excess > 1).sum()) // burst
    if not bursts or bdtrc(bursts - 1, len(excess) // burst, RATE) > 0.01:
        return 1.0
    return float(np.quantile(excess, 1 - RATE, method="higher"))
