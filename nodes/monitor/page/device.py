"""The page of a run round a device. The readings stand where the true state would."""

import math

from nodes.monitor.monitor import Monitor
from nodes.monitor.page.detection import AlarmCount
from nodes.monitor.page.headline import Headline
from nodes.monitor.page.view import View
from nodes.monitor.recording.recorder import Columns
from sigmaloop.spec.component import Table
from sigmaloop.theory.output_limits import output_limits

_MOST_OUTPUTS = 3


class DeviceView(View):
    def __init__(self, monitor: Monitor) -> None:
        super().__init__(monitor)
        self._shown = list(range(min(self._experiment.model.p, _MOST_OUTPUTS)))
        self._output_limits = output_limits(self._experiment)
        self._caught = False

    def snapshot(self, now: float, *, over: bool = False, failure: str | None = None) -> Table:
        own = {"device": True, "state_count": self._experiment.model.p}
        return super().snapshot(now, over=over, failure=failure) | own

    def _follow(self, columns: Columns) -> None:
        model = self._experiment.model
        believed = columns["xhat"] @ model.C.T + model.output_offset
        self._keep(columns | {"x": columns["y"], "xhat": believed})

    def _state_chart(self, index: int) -> Table:
        model, limits = self._experiment.model, self._output_limits
        sides = float(limits.lower[index]), float(limits.upper[index])
        return {
            "name": self._monitor.part.outputs[index],
            "usual": float(model.spread.output[index]),
            "rest": float(model.y_target[index]),
            "limits": list(filter(math.isfinite, sides)),
            "true": self._history.extremes("x", index),
            "estimate": self._history.extremes("xhat", index),
        }

    def _headlines(self, results: Table) -> dict[str, Headline]:
        return {"verdict": self._verdict(results), "safety": _safety(results)}

    def _verdict(self, results: Table) -> Headline:
        """With no twin, the yardstick is the rate before the attack, or else the one asked for."""
        steps, start, before = (
            results[key] for key in ("steps", "attack_start", "alarms_before_attack")
        )
        if start is None:
            return Headline(
                "calm", "No attack to catch", f"Alarms so far: {before:,} in {steps:,} steps."
            )
        asked = sum(
            each.attributes["false_alarm_rate"] for each in self._experiment.estimator.detectors
        )
        usual = math.ceil(max(asked, before / max(start, 1)) * (steps - start))
        count = AlarmCount(start, steps - 1, results["alarms"] - before, usual)
        self._caught |= count.too_many
        detail = (
            f"Alarms: {count.alarms:,} in {steps - start:,} steps since the attack began, and "
            f"{before:,} in {start:,} before. A device has no attack-free twin to compare with."
        )
        if self._caught:
            return Headline("good", "Caught", detail)
        if results["trip_step"] is not None:
            return Headline("wary", "Tripped during the attack", detail)
        return Headline("bad", "Not caught", detail)


def _safety(results: Table) -> Headline:
    unsafe, trip, limits = results["unsafe_step"], results["trip_step"], results["limits"]
    tripped = "" if trip is None else f" It was tripped at step {trip:,}."
    if unsafe is not None:
        return Headline(
            "bad", "Past its limits", f"A reading passed one at step {unsafe:,}.{tripped}"
        )
    if all(each is None for each in (*limits["min"], *limits["max"])):
        return Headline("wary", "Not watched", f"No sensor shows a limit of [safety].{tripped}")
    detail = f"What no sensor reads is unknown.{tripped}"
    return Headline("calm", "The readings are within their limits", detail)
