"""What may be spent on readings away from the best known peak. Each is paid for at its real cost.

While only one peak is known, surveys are paid from a small share of what tracking loses anyway, and
from a fall of that peak. Each survey in vain says that the whole curve has fallen, and makes a fall
worth less, so that all falls together pay for only a few. Once another peak is sure, every kind of
look earns in proportion to how far that one stands out.
"""

import math
from dataclasses import dataclass, field
from enum import IntEnum

# Each reading earns these shares of the tracking loss, home's fall and a rival's prominence.
LOSS_SHARE, FALL_SHARE, RIVAL_SHARE = 0.05, 0.2, 0.025
# New conditions may favour any place, so where context matters, climbs earn this share of the loss.
CONTEXT_SHARE = 0.7
# Where there are other hills, a fall pays for climbs and rechecks instead.
FALL_TO_CLIMBS, FALL_TO_RECHECKS = 0.6, 0.07
# A peak found early pays for longer, so the loss share of so many readings is advanced, most of it
# at about that age.
ADVANCE, YOUTH = 5000, 200
# With more parameters than this a survey seldom lands on a hill, so it earns less.
SURVEYABLE = 3
# A look in vain multiplies the price of its kind by the first figure. A survey that finds a single
# bowl does so by the second.
DEARER, BOWL_DEARER = 1.15, 40.0
# Until the next jump, any survey divides what a fall is worth by FALL_DEARER^(1/parameters³),
# because it rules out much of a line, and little of a cube.
FALL_DEARER = 16.0
PROHIBITIVE = 1e9
# With a rival in sight, no price is higher than this. A rival is forgotten over so many readings.
MAX_PRICE, RIVAL_MEMORY = 8.0, 5000
# One that the model has not shown for so many readings is gone, or was never there.
VANISHED = 100
# An account holds at most this many usual looks for each parameter and one more.
SAVINGS = 3.0


class Look(IntEnum):
    SURVEY = 0  # where nothing has been read
    CLIMB = 1  # where the model allows a better reading than at home
    RECHECK = 2  # at a known peak
    VALLEY = 3  # half way home from a survey, and at its expense

    @property
    def account(self) -> "Look":
        return Look.SURVEY if self is Look.VALLEY else self


@dataclass(slots=True)
class Budget:
    dimensions: int
    credits: list[float] = field(default_factory=lambda: [0.0] * 3)
    prices: list[float] = field(default_factory=lambda: [1.0] * 3)
    usual_cost: float = 0.0  # of a survey
    prominence: float = 0.0  # of the best rival lately
    fall_price: float = 1.0  # since the last jump
    unseen: int = 0  # readings since the archive had a peak
    age: int = 0

    def earn(
        self, readings: int, loss: float, fall: float, exploration: float, with_context: bool
    ) -> None:
        """`loss` is what tracking costs a reading, and `fall` how far home is below its best."""
        before, self.age = self.age, self.age + readings
        advance = ADVANCE * (_still_to_come(before) - _still_to_come(self.age))
        reach, (survey, climb, recheck) = min(SURVEYABLE / self.dimensions, 1) ** 4, self.prices
        fall *= FALL_SHARE * readings
        incomes = [reach * LOSS_SHARE * loss * (readings + advance), 0.0, 0.0]
        if self.prominence:
            incomes[Look.RECHECK] = FALL_TO_RECHECKS * fall / recheck
        else:
            incomes[Look.SURVEY] += reach * fall / max(survey, self.fall_price)
        if with_context:
            incomes[Look.CLIMB] = CONTEXT_SHARE * loss * (readings + LOSS_SHARE * advance) / climb
        elif self.prominence:
            incomes[Look.CLIMB] = reach * FALL_TO_CLIMBS * fall / max(climb, survey / MAX_PRICE)
        for look, income in enumerate(incomes):
            self.credits[look] += exploration * income
        if self.prominence or (with_context and self.usual_cost):
            income = exploration * readings * RIVAL_SHARE * self.prominence
            pairs = zip(self.credits, self.prices, strict=True)
            self.credits = [min(credit + income / price, self._most) for credit, price in pairs]

    @property
    def _most(self) -> float:
        return SAVINGS * (self.dimensions + 1) * max(self.usual_cost, self.prominence)

    def fade(self, readings: int, *, in_sight: bool) -> None:
        self.unseen = 0 if in_sight else self.unseen + readings
        self.prominence *= math.exp(-readings / RIVAL_MEMORY)
        if self.prominence and self.unseen > VANISHED:
            self.prominence, self.credits = 0.0, [0.0] * len(self.credits)

    def see_rival(self, prominence: float) -> None:
        """The first fills the accounts for finding more, and for climbing them."""
        if prominence > 0 and not self.prominence:
            self.credits, self.prices, self.unseen = [self._most, self._most, 0.0], [1.0] * 3, 0
        self.prominence = max(self.prominence, prominence)

    def pay(self, look: Look, cost: float) -> None:
        if look is Look.SURVEY:
            self.usual_cost += (cost - self.usual_cost) * (0.3 if self.usual_cost else 1.0)
        saved_up_for = look is Look.CLIMB or (self.prominence and look is not Look.RECHECK)
        if not saved_up_for:
            self.credits[look.account] = min(self.credits[look.account], max(cost, self.usual_cost))
        self.charge(look, cost)

    def charge(self, look: Look, cost: float) -> None:
        self.credits[look.account] -= cost

    def note_survey(self, *, one_bowl: bool) -> None:
        self._reprice(Look.SURVEY, BOWL_DEARER if one_bowl else DEARER)
        self.fall_price = min(self.fall_price * FALL_DEARER**self.dimensions**-3, PROHIBITIVE)

    def note_weather(self) -> None:
        """The level is restless, so until the next jump a fall is one of the whole curve."""
        self.fall_price = PROHIBITIVE

    def note_look(self, look: Look, *, in_vain: bool) -> None:
        self._reprice(look, DEARER if in_vain else DEARER**-4)

    def _reprice(self, look: Look, factor: float) -> None:
        price = max(self.prices[look] * factor, 1.0)
        self.prices[look] = min(price, MAX_PRICE if self.prominence else PROHIBITIVE)

    def note_change(self, *, restless: bool) -> None:
        self.prices[Look.CLIMB] = self.prices[Look.RECHECK] = 1.0
        if not restless:  # or else it may be one more cloud
            self.fall_price = 1.0


def _still_to_come(age: int) -> float:
    """The share of the advance, which is paid at the rate t·exp(−t/YOUTH)/YOUTH²."""
    return (1 + age / YOUTH) * math.exp(-age / YOUTH)
