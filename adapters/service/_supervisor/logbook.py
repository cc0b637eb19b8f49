"""Says what is known of the plant, and has that recorded wherever the readings would not."""

import math
from collections.abc import Collection

from alspt_stream.adapters.service._supervisor.actions import Delivery, Record, Sight
from alspt_stream.adapters.service._supervisor.parts import Parts
from alspt_stream.adapters.service._supervisor.states import LoopState, Stage

# While no reading is taken, the time between records doubles from the first to the second. It
# begins again with each rest, and with each guard or limit that is new to that rest.
SOONEST_RECORD, LATEST_RECORD = 1.0, 300.0


class Logbook:
    """A breach, an outage and each stage of the safe setpoint are recorded at once."""

    def __init__(self, parts: Parts, links: Collection[str]) -> None:
        _, self._agenda, self._watch, self._device, self._keeper, _ = parts
        self._links = set(links)
        self._state: LoopState | None = None
        self._last: Sight | None = None
        self._recorded_at, self._gap = -math.inf, SOONEST_RECORD
        self._readings, self._has_verdict = 0, False
        self._counted: set[str] = set()  # what the last record or reading showed as breached
        self._met: set[str] = set()  # all that has been, since the last reading
        self._announced: tuple[int, Stage] | None = None
        self._standing: tuple[Delivery | None, list[str]] = None, []

    def sight(self) -> Sight:
        device, watch = self._device, self._watch
        position = device.position()
        sensors = watch.values(position or {})
        return Sight(position, sensors, watch.breached(), self._delivery(), self._unreachable())

    def _unreachable(self) -> list[str]:
        links_up = self._device.links_up
        return [] if self._links <= links_up else sorted(self._links - links_up)

    def _delivery(self) -> Delivery | None:
        device, stage = self._device, self._keeper.stage
        if self._keeper.parked_since is None:
            return None
        is_shown = all(each.shows(device.safe[name]) for name, each in device.read_back.items())
        if stage is Stage.CONFIRMED:
            in_doubt = False
        elif stage is Stage.SENT and is_shown:
            # Without a read-back, only its sensors say that the device was there to take it.
            in_doubt = self._state is not LoopState.PAUSED and bool(self._watch.silence())
        else:
            is_late = self._state is LoopState.STOPPED or self._agenda.reached(self._expected_by())
            in_doubt = is_late or not device.is_linked
        return Delivery(device.safe, stage, in_doubt)

    def _expected_by(self) -> float:
        wait = max(each.next_word for each in self._device.beliefs.values())
        return math.inf if (since := self._keeper.parked_since) is None else since + wait

    def deadlines(self) -> list[float]:
        if self._keeper.parked_since is None:
            return [self._recorded_at + self._gap]
        return [self._recorded_at + self._gap, self._expected_by()]

    def note_verdict(self) -> None:
        """A breach has just been counted, as it was when it began. A record of now must follow."""
        self._has_verdict = True

    def keep(self, state: LoopState | None, *, readings: int, is_blamed: bool) -> None:
        """`state` is None during the cycle. A breach that `is_blamed` counts as a trial's."""
        agenda, breached = self._agenda, set(self._watch.breached())
        if readings != self._readings:
            self._readings, self._counted, self._met = readings, breached, set()
            self._recorded_at, self._gap, self._last = agenda.now, LATEST_RECORD, None
        if state is not self._state:
            self._state, self._gap = state, SOONEST_RECORD if state else LATEST_RECORD
        standing = self._follow_delivery(), self._unreachable()
        # During the cycle, the next reading will tell whether a limit was passed for long enough.
        is_urgent = state is not None and not breached <= self._counted
        is_urgent |= self._has_verdict or state is LoopState.STOPPED or standing != self._standing
        is_blamed, self._has_verdict = is_blamed or self._has_verdict, False
        if not (is_urgent or agenda.reached(self._recorded_at + self._gap)):
            return
        sight, self._standing = self.sight(), standing
        if sight == self._last and not is_urgent:
            return
        agenda.add(Record(sight, not (is_blamed or breached <= self._counted)))
        if state is not None:
            is_known = breached <= self._met
            self._gap = min(2 * self._gap, LATEST_RECORD) if is_known else SOONEST_RECORD
        self._last, self._recorded_at = sight, agenda.now
        self._counted, self._met = breached, self._met | breached

    def _follow_delivery(self) -> Delivery | None:
        keeper = self._keeper
        if keeper.parked_since is None:
            return None
        keeper.follow_delivery()
        delivery = self._delivery()
        if delivery and self._announced != (keeper.parkings, delivery.stage):
            self._announced = keeper.parkings, delivery.stage
            if delivery.stage is not Stage.INTENDED:
                self._agenda.add(delivery)
        return delivery
