"""The container of the `device` profile: the plant as a Modbus device, anew for each `up`."""

import subprocess
import sys
import time

import numpy as np

from launch.compose import volumes
from launch.compose.signals import stop_requests
from sigmaloop.scenario.scenario import Scenario, experiment_of, table_of_scenario
from sigmaloop.spec.experiment import Clock

_POLL = 0.1  # seconds
_SHORTEST_PERIOD = 0.05  # that eight containers can keep to
_WIDE = 1000  # times a command's normal size


def for_the_rig(scenario: Scenario, clock: Clock) -> Scenario:
    """On the wall clock, and with what any device beyond loopback needs. This one is simulated,
    so keys that the scenario lacks may be filled in.
    """
    table, model = table_of_scenario(scenario), experiment_of(scenario).model
    own_pace = clock.real_time or table["clock"].get("period")
    period = clock.period if own_pace else max(clock.period, _SHORTEST_PERIOD)
    changes: dict[str, object] = {"clock.mode": "wall-clock", "clock.period": period}
    if model.m:
        wide = _WIDE * (model.spread.command + model.spread.command_peak + 1)
        changes["actuator.min"] = np.where(np.isfinite(model.u_min), model.u_min, -wide)
        changes["actuator.max"] = np.where(np.isfinite(model.u_max), model.u_max, wide)
        changes["modbus.safe"] = table["modbus"].get("safe", model.u_target)
    return scenario.replace(changes)


def main() -> None:
    stopping = stop_requests()
    line = [sys.executable, "-P", "-m", "sigmaloop", "serve", str(volumes.RIG_SCENARIO), "--hold"]
    volumes.withdraw_ticket("rig")  # that of an earlier `up`
    with volumes.rig_is_here():
        while not stopping():
            if (ticket := volumes.read_ticket("rig")) is None:
                time.sleep(_POLL)
                continue
            with subprocess.Popen([*line, "--listen", f"0.0.0.0:{volumes.RIG.port}"]) as server:
                while not stopping() and volumes.read_ticket("rig") == ticket:
                    if server.poll() is not None:
                        sys.exit(server.returncode)
                    time.sleep(_POLL)
                server.terminate()


if __name__ == "__main__":
    main()
