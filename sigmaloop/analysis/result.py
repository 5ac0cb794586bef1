"""What `analyse` returns."""

from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from sigmaloop.analysis.findings import Findings
from sigmaloop.analysis.holdings import Holding
from sigmaloop.analysis.page import analysis_page
from sigmaloop.analysis.prose import prose
from sigmaloop.analysis.report import report
from sigmaloop.analysis.threats.threat import Threat
from sigmaloop.base.errors import ArgumentError, check_choice
from sigmaloop.base.names import shown_name
from sigmaloop.base.terminal import printable
from sigmaloop.display.frames import data_frame
from sigmaloop.spec.component import Table

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Analysis(Findings):
    """The verdict of `analyse`. `print` gives it in full, and a notebook shows it as HTML.

    Parameters
    ----------
    safe : bool or None
        False if some attack took the plant past its limits, alarm or no alarm. True only if every
        way in is closed by an argument. None means that it is not shown safe.
    verdict : str
        That answer in words, with how far it reaches.
    basis : {"proved", "searched"} or None
        Where it is safe: whether dropped packets were proved harmless, or only searched.
    breaches : tuple
        Attacks that passed a limit. Each is like a threat, with the share of trials `passed`.
    defence : dict or None
        Settings for `Scenario.replace` that together keep the plant safe; None if none is known.
    vulnerable : bool or None
        The second question: whether some attack took the plant past its limits unseen. False says
        only that none of those tried did. None where the trials were skipped, or leave it open.
    headline : str
        That answer in one sentence.
    keeps_running, running, stopped_by
        With several devices: whether 99% of the trials neither trip nor pass a limit under each
        attack from a bad one; that answer in words; and if not, the worst attack.
    threats, tried, attacks_tried
        What got through, worst first; the best of every family, whether it did or not; and the
        number of attacks in all their sizes. Each has `name`, `unseen`, `damage` and `attacks`.
    remedies : tuple
        The `settings` that were tried, each with whether it `holds` the plant safe.
    holdings : tuple
        With [[sensors]], for each set of up to `tolerate` devices: its `sensors`, each state's
        `reach` for an attacker who has their keys, and whether it is `proved` to keep the limits.
    proof_assumes, proof_lacks : tuple of str
        What such a proof assumes, and each way in which this scenario falls short of that.
    forgeable_sensors : tuple of str
        The devices that the attacker holds as it is: by their keys, or for want of a sound code.
    certificates : dict of ndarray, or None
        The multipliers that prove each reach, as in certificates.npz. They are not in `to_dict`.
    security_index, weakest_sensors
        The fewest devices whose loss hides a mode with |λ| ≥ 1, and one such set. The first is
        None if there is no such mode.
    protect : tuple of str
        The fewest devices to harden so that every set of the rest keeps the limits, worst first.
    protection : Protection or None
        The longest outages that the plant survives, and the loosest trip rule that is safe.
    links : tuple
        For each link with a converter: its resolution, and the odds of a forgery under `modular`.
    limits
        The `lower` and `upper` limits that were used, and their `source`.
    reach, steps_to_limit, reach_assumes
        For each state, the furthest that an attacker who can decode the sensor link moves it with
        no χ² alarm, and the steps to its nearer limit; and what those figures assume.
    title, seed, steps, states, warnings, seconds_a_step
        The scenario's. The last is None if the plant has no `dt`.
    K, L, S : ndarray
        The filter's gain, the controller's gain and the residual's covariance.
    detector, threshold
        The first detector's kind and threshold.
    spectral_radius, attackable, modes
        The largest |λ| of A, whether any is 1 or more, and a verdict on each such mode.
    fixed_code_exists : bool
        Whether some fixed Σ exposes every attack on those modes.
    code, period, code_units, actuator_code
        The sensor link's kind of code, its period and the units in which it mixes the channels, if
        not their own; and the actuator link's kind.
    declared : dict
        For "sensor" and "actuator", what that link's code declares of itself. It is believed.
    sigma : ndarray or None
        The code's matrix. If it is drawn, this is the first of the scenario's seed.
    margin, margin_kind
        The smallest margin over the modes, or None without a code, a mode or a matrix that
        lasts. It is "exact", the "certified" least of any draw, or that of the "first".
    exposes_all : bool or None
        None where there is nothing to expose, or the code is not known.
    exposure : Exposure or None
        How soon the code exposes the stealthy attack, and at what damage. None where there
        is nothing to expose, or some attack is never exposed.
    printed_test, printed_covert_test : bool or None
        The paper's Lemma 2 and Theorem 2, under `sigma`.
    stops_blanking : bool or None
        Whether a sensor link set to zero raises alarms; None without trials.
    unstable_zeros, marginal_zeros, zeros_certain, blind_inputs
        The zeros outside and on the unit circle, whether rounding leaves them sure, and how many
        input signals no output shows.
    period_search : PeriodSearch or None
        The measurements behind period = "auto".
    doubt : str or None
        Why the plant's linearisation does not hold, and the cure. There is then no verdict.
    caveats, advice : tuple of str
        What is uncertain, and what to do.

    Examples
    --------
    >>> from sigmaloop import Plant, analyse
    >>> analysis = analyse(Plant(A=0.99, B=1, C=1), trials=False)
    >>> analysis.vulnerable, analysis.steps_to_limit
    (True, (7,))
    """

    def to_dict(self) -> Table:
        """Give the verdict as `sigmaloop analyse --json` prints it.

        Returns
        -------
        dict
            Plain data, with a complex number as {"real": …, "imag": …}.

        Examples
        --------
        >>> from sigmaloop import Plant, analyse
        >>> analyse(Plant(A=2, B=1, C=1), trials=False).to_dict()["modes"][0]["eigenvalue"]
        {'real': 2.0, 'imag': 0.0}
        """
        plain = {
            "format": FORMAT,
            **dict.fromkeys(("safe", "verdict", "basis", "defence", "breaches")),  # for the order
            **{
                each.name: _plain(getattr(self, each.name))
                for each in fields(self)
                if each.name != "certificates"
            },
        }
        if self.code == "none":
            del plain["margin"]
        return plain

    def to_dataframe(
        self, table: Literal["threats", "states", "holdings"] = "threats"
    ) -> "pandas.DataFrame":
        """Give one of the tables. This needs pandas.

        Parameters
        ----------
        table : {"threats", "states", "holdings"}
            The best attack of each family, worst first, with the keys of a threat; that has no
            row if the trials were skipped. Or each state's limits and reach. Or the `holdings`.

        Returns
        -------
        pandas.DataFrame
            A row a family, a state, or a set of devices.
        """
        check_choice("table", table, ("threats", "states", "holdings"))
        if table != "states":
            cls, rows = (Threat, self.tried) if table == "threats" else (Holding, self.holdings)
            names = [each.name for each in fields(cls)]
            return data_frame({name: [getattr(each, name) for each in rows] for name in names})
        assert self.limits is not None
        return data_frame(
            {
                "state": list(map(shown_name, self.states)),
                **{name: getattr(self.limits, name) for name in ("normal", "lower", "upper")},
                "reach": self.reach,
                "steps_to_limit": np.array(self.steps_to_limit, float),
            }
        )

    def plot(self, figure: Literal["threats", "holdings"] = "threats") -> "Figure":
        """Draw how far each attack got unseen, or what each stolen device can do.

        Parameters
        ----------
        figure : {"threats", "holdings"}
            The attacks and each state's reach; or a row a device, with its reach against the limit.

        Returns
        -------
        matplotlib.figure.Figure
            Known to pyplot, so `pyplot.show()` displays it.
        """
        from sigmaloop.analysis.figure import devices_figure, harm_figure
        from sigmaloop.display.figures import house_style, shown

        check_choice("figure", figure, ("threats", "holdings"))
        if figure == "holdings" and not self.holdings:
            raise ArgumentError("figure", "there are no holdings; give the scenario [[sensors]].")
        with house_style():
            exhibit = (harm_figure if figure == "threats" else devices_figure)(self)
        return shown(exhibit.figure)

    def report(self, path: str | Path) -> Path:
        """Write the analysis, with its figure, as one HTML file.

        Parameters
        ----------
        path : str or Path
            The file, which is replaced if it exists.

        Returns
        -------
        Path
            That file.
        """
        from sigmaloop.analysis.figure import devices_figure, harm_figure
        from sigmaloop.display.figures import house_style

        with house_style():
            devices = devices_figure(self) if self.holdings else None
            return analysis_page(self, harm_figure(self), devices).write(Path(path))

    def __str__(self) -> str:
        return report(self)

    def __repr__(self) -> str:
        return printable("\n".join([*prose(self.verdict), "(`print` gives the whole analysis.)"]))

    def _repr_html_(self) -> str:
        return analysis_page(self).fragment()


def _plain(value: object) -> object:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray) and np.iscomplexobj(value):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not np.isfinite(value) else value
