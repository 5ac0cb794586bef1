"""`sigmaloop serve`."""

import contextlib
import sys
from typing import Annotated

import typer

from launch.commands import common
from protocol.addresses import Address

_USUAL = Address("127.0.0.1", 5020)


def serve(
    scenario: common.ScenarioArgument,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Either half may be left out.")
    ] = "127.0.0.1:5020",
    hold: Annotated[
        bool, typer.Option("--hold", help="Keep the plant still until the first command comes.")
    ] = False,
    seed: common.SeedOption = None,
    assignments: common.SetOption = None,
    plugins: common.PluginOption = None,
) -> None:
    """Run a scenario's plant as a Modbus/TCP device, in real time, until Ctrl-C."""
    from launch.engines import serving

    def show(text: str) -> None:
        common.show(text)
        sys.stdout.flush()

    address = Address.parse(listen, "--listen", _USUAL)
    loaded = common.load_scenario(scenario, [*(assignments or ()), common.REAL_TIME], seed, plugins)
    if not address.is_loopback:
        common.say("warning: Modbus has no login, so whoever can reach this port drives the plant.")
    with contextlib.suppress(KeyboardInterrupt):
        serving.serve(loaded, address, show, hold=hold)
