"""A fallback that needs no model: how far from the usual setpoint the plant may be taken.

Each breach adds 1 to a debt, which sinks a little with every reading. While it is over its budget,
each breach shortens the leash. In the long run, breaches can then come no faster than it sinks.

Where the usual setpoint breaches too, the leash is let go for a spell, so that the strategy can
head inside. If that does not end the breach, the usual setpoint is tried again, ever more seldom.
"""

import math
from dataclasses import dataclass

# The debt that is allowed, and what it sinks by with each reading.
BUDGET, REPAYMENT = 14.0, 0.02
# So much more is counted at the first fall, which sets how long that lasts. Each further fall
# doubles it, up to the second figure, until the debt has been paid.
FIRST_OVERDRAFT, MAX_OVERDRAFT = 1.0, 16.0
# What is left of the leash after a breach, and after a reading without a sensor or at rest.
AFTER_BREACH, WHILE_BLIND = 0.88, 0.8
# The leash is paid out by these shares of a range with each good reading, after each kind of fall.
PAY_OUT = {"breaches": 0.001, "loss": 0.0005, "sensor": 0.02}
# Within the first figure of the usual setpoint, the plant is there. Passing through is not enough,
# so earlier distances count too, less by the second with each reading.
HOME, STRAY_MEMORY = 0.02, 0.85
# The usual setpoint has the response time to lessen a breach, within these numbers of readings.
LEAST_WAIT, LONGEST_WAIT = 10, 60
# The first spell off the leash lasts so many readings. Each further one doubles.
FIRST_SPELL = 100
# After a loss the plant rests at the usual setpoint for so many readings, and twice as long after
# each further one, up to the second figure.
FIRST_REST, LONGEST_REST = 200, 3200


@dataclass(slots=True)
class Leash:
    length: float = math.inf
    reason: str | None = None  # of the fallback that is in force
    pay_out: float = 0.0
    debt: float = 0.0
    overdraft: float = FIRST_OVERDRAFT
    strayed: float = 0.0  # from the usual setpoint, lately
    waited: int = 0  # readings in a row that breached at the usual setpoint
    least_excess: float = math.inf  # among them
    loose: int = 0  # readings that are left in which the strategy heads inside
    spell: int = FIRST_SPELL
    resting: int = 0  # readings that are left of the rest after a loss
    rest: int = FIRST_REST

    def take(self, excess: float, distance: float, response_time: float, blind: bool) -> None:
        """A reading was so far past a limit, and from the usual setpoint, or `blind` to a limit."""
        self.strayed = max(distance, STRAY_MEMORY * self.strayed)
        if blind:
            self.shorten("sensor", distance, WHILE_BLIND)
        elif self.loose:
            self.loose -= 1
        elif self._usual_breaches(excess, response_time):
            self.length, self.debt, self.waited, self.reason = math.inf, 0.0, 0, None
            self.loose, self.spell, self.resting = self.spell, 2 * self.spell, 0
        elif self.resting:
            self.resting, self.length = self.resting - 1, WHILE_BLIND * self.length
        else:
            self._count(excess > 0, distance)

    def _usual_breaches(self, excess: float, response_time: float) -> bool:
        if excess <= 0 or (self.strayed > HOME and not self.waited):
            self.waited, self.least_excess = 0, math.inf
            return False
        if self.reason is None:  # the breach began there
            self.waited += 1
            return self.debt + 1 > BUDGET
        self.waited = 1 if excess < self.least_excess else self.waited + 1
        self.least_excess = min(self.least_excess, excess)
        return self.waited > min(max(response_time, LEAST_WAIT), LONGEST_WAIT)

    def _count(self, breached: bool, distance: float) -> None:
        self.debt = min(max(self.debt + breached - REPAYMENT, 0.0), BUDGET + self.overdraft)
        if self.debt > BUDGET:
            if breached:
                self.shorten("breaches", distance, AFTER_BREACH)
        elif not breached and self.length < math.inf:
            if self.reason == "breaches":
                self.overdraft = min(2 * self.overdraft, MAX_OVERDRAFT)
            self.reason = None
            self.length = self.length + self.pay_out if self.length < 1 else math.inf
        if not self.debt:
            self.spell, self.overdraft = FIRST_SPELL, FIRST_OVERDRAFT

    def give_way(self, distance: float) -> None:
        """The optimizer has been shown to lose."""
        self.shorten("loss", distance, 1.0)
        self.resting, self.rest = self.rest, min(2 * self.rest, LONGEST_REST)

    def shorten(self, reason: str, distance: float, share: float) -> None:
        rate = PAY_OUT[reason]
        self.pay_out = rate if self.length == math.inf else min(self.pay_out, rate)
        self.length, self.reason = share * min(self.length, distance), self.reason or reason
