"""From measurement packets to a command, through the parts that it is handed."""

from collections.abc import Sequence

from sigmaloop.base.arrays import Array
from sigmaloop.base.records import StepRecord
from sigmaloop.defender.alarms import Reading
from sigmaloop.defender.commands import CommandModel
from sigmaloop.defender.controllers.law import ControlLaw
from sigmaloop.defender.tracker import Tracker
from sigmaloop.defender.trip import Trip
from sigmaloop.link.packets import Count, Flags, Packet
from sigmaloop.link.receiver import Arrival, LinkReport, Receiver


class Decision(StepRecord):
    xhat: Array
    u: Array
    reading: Reading
    link: LinkReport
    halted: Flags = False  # the trip rule has been met, so `u` is not to be sent
    isolated: Count = 0  # the devices that a bank leaves out, a bit each


class Defender:
    """Each step is `decide`, then `advance`, which the command need not wait for."""

    arrivals: list[Arrival]  # of the latest step
    decision: Decision

    def __init__(
        self, receiver: Receiver, tracker: Tracker, controller: ControlLaw, commands: CommandModel,
        trip: Trip | None = None,
    ) -> None:  # fmt: skip
        self.receiver, self.tracker, self._controller = receiver, tracker, controller
        self._commands, self._trip = commands, trip

    def decide(self, step: int, packets: Sequence[Packet]) -> Decision:
        """Test and filter what has arrived, and only then work out the command."""
        arrivals = self.receiver.accept(step, packets)
        reading = self.tracker.correct(step, arrivals)
        link, xhat = self.tracker.report(reading), self.tracker.mean
        wanted = self._controller.command(
            step, xhat, lambda: self.tracker.output(arrivals, reading)
        )
        u = self._commands.as_sent(wanted)
        halted = (
            self._trip.count(*self.tracker.towards_a_trip(link, reading)) if self._trip else False
        )
        self.arrivals, self.decision = (
            arrivals,
            Decision(xhat, u, reading, link, halted, self.tracker.isolated),
        )
        return self.decision

    def advance(self, step: int, sent: Array | None) -> None:
        """Predict the next step. `sent` is the command, or None if it was too late to go out."""
        self.tracker.predict(self._commands.applied(step, sent))
