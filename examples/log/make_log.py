"""Writes two days of a made-up water heater, as a historian would: normal.csv and attacked.csv.

A PI loop holds the water's temperature, with a set-point that changes now and then. On the second
day, somebody makes the sensor read 2 °C too low for two hours.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

STEPS, DT, DELAY = 4320, 20, 3


def day(start, seed, attacked=()):
    draw, lines = np.random.default_rng(seed), ["time;heater [kW];water [°C];attack"]
    water, integral, setpoint, on_the_way = 60.0, 20.0, 60.0, [20.0] * DELAY
    for step in range(STEPS):
        setpoint = draw.uniform(56, 64) if step % 60 == 0 else setpoint
        reading = water + 0.05 * draw.normal() - 2 * (step in attacked)
        integral += 0.06 * (setpoint - reading)
        heater = integral + 1.2 * (setpoint - reading)
        shown = "Bad" if draw.random() < 0.002 else f"{reading:.2f}"
        time = start + timedelta(seconds=DT * step)
        lines.append(f"{time:%Y-%m-%d %H:%M:%S};{heater:.2f};{shown};{int(step in attacked)}")
        on_the_way.append(heater)
        water += 0.04 * (20 - water + 2 * on_the_way.pop(0)) + 0.02 * draw.normal()
    return "\n".join(lines).replace(".", ",") + "\n"


Path("normal.csv").write_text(day(datetime(2026, 3, 2), 1), encoding="utf-8")
Path("attacked.csv").write_text(day(datetime(2026, 3, 3), 2, range(2000, 2360)), encoding="utf-8")
