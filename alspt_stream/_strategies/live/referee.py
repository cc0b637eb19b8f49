"""Says whether the plant is to be run as a quick one or as a slow one, and keeps checking.

Running a slow plant as a quick one does harm, and the reverse only costs time. So a plant that has
shown neither counts as slow, until it has had a fair chance to show its slow side.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from alspt_stream._model.readings import History
from alspt_stream._model.response.quickness import ROWS, Quickness, quickness
from alspt_stream._storable import Array
from alspt_stream._strategies.live.quick.routine import Quick

# The first test comes after so many rows. The next follow at this interval while in doubt, and
# otherwise when the rows have doubled, but at least after so many.
FIRST_TEST, INTERVAL, MAX_INTERVAL = 24, 8, 2000
# The log-odds that make a plant quick, by the rows read. A slow plant gives itself away in time.
PROOF = np.array([[24, 48, 64, 96], [3.0, 1.5, 0.0, -2.0]])
# Below these log-odds a plant is surely slow. One that runs as a quick one needs twice that, and
# twice again for each time that it was wrongly called slow.
SURELY = -6.0
# Between these rows, and wherever the proof is weak, the quick routine's own model is tried too.
# The plant is quick if that finds no lag, and what it leaves gives log-odds above the last figure.
SECOND_LOOK, UNSHAKEN = (72, 700), -1.5
# What is left of earlier evidence at each further test.
FADE = 0.5
# The odds against a quick plant count from the first of these late shares, and fully at the second.
# Below it they come from the polynomial's misfit. A plant that runs as a quick one needs the third.
LATE, LATE_FOR_QUICK = (0.08, 0.16), (0.2, 0.4)
# On a top the setpoint does little, so a smooth swing of the level could pass for the slow effect
# of the climb. Unless the plant is new or in doubt, a test allows for a trend of at least the first
# degree, and of one for each so many rows that it reads.
TREND, ROWS_A_DEGREE = 3, 25
# Clear readings may leave room for no more than this late share, although the misfit keeps the odds
# even. In the first so many rows, that is worth half of being sure.
HARDLY_LATE, EARLY = 0.12, 40
# The lags of a sensor that a plant may have, and still be quick.
SENSOR_LAGS = (0.0, 0.25, 0.5)
# For so many rows after a plant was found quick, a surprise is taken for its slow side.
PROBATION = 30
# In the quick routine's first rows, changes that keep coming are cause to ask again.
YOUNG = 100
# A passing cloud can mislead one test. So it takes two while a level moves by itself, and after so
# many rows as a quick plant.
ESTABLISHED = 300
# A shape that the polynomial cannot take looks slow. But where the surfaces leave less than the
# first share of the readings' spread, the plant is quick: slow ones leave a third or more. Under
# doubt it takes the second share, below which nothing slow matters.
MISFIT, TRIFLING = 0.1, 0.02


@dataclass(slots=True)
class Referee:
    rows: int = 0  # since the routine began
    due_at: int = FIRST_TEST
    returns: int = 0  # from the quick routine to the slow one
    odds: float = 0.0  # the logarithm, that the plant is quick
    slow: bool = False  # the plant has surely shown it
    suspected: bool = False  # the last test found a quick one slow
    fell_back: bool = False  # since the last test
    promoted: bool = False  # the quick routine took over from the slow one
    changed_at: float = -math.inf  # the row of the last change
    lone: bool = False  # no other came shortly before it

    def is_due(self, changed: bool, *, run_as_quick: bool) -> bool:
        """Count a row, in which the plant may have `changed`.

        A slow side shows as one change after another. A lone one is a true jump, and rows from both
        sides of a jump look slow, so the test waits for new ones.
        """
        self.rows += 1
        if not changed:
            return self.rows >= self.due_at
        self.lone, self.changed_at = self.rows - self.changed_at > FIRST_TEST, self.rows
        if run_as_quick and self._on_probation:
            return True
        if self.lone:
            self.due_at = max(self.due_at, self.rows + FIRST_TEST)
            if run_as_quick and self.rows <= YOUNG:
                self.due_at = self.rows + FIRST_TEST
            return False
        return self.rows >= self.due_at or (run_as_quick and self.rows <= YOUNG)

    @property
    def _on_probation(self) -> bool:
        return self.promoted and self.rows <= PROBATION and not self.returns

    @property
    def _window(self) -> int:
        """How many of the latest rows a test reads."""
        return int(min(max(self.rows - self.changed_at, FIRST_TEST), ROWS)) if self.lone else ROWS

    @property
    def _trend(self) -> int:
        return max(TREND, min(self.rows, self._window) // ROWS_A_DEGREE)

    def finds_quick(
        self, history: History, used: Array, doubt: float, as_quick: Callable[[], Quick]
    ) -> bool:
        """Of a plant that is run as a slow one. `doubt` is added to the proof that is needed.

        `as_quick` gives a quick routine that has learnt the history.
        """
        rows = ROWS if doubt else self._window
        trend = self._trend if not doubt and min(self.rows, rows) >= SECOND_LOOK[0] else 0
        found = quickness(history, used, SENSOR_LAGS, rows=rows)
        odds = _joint_odds(found, LATE)
        if trend:
            odds = max(
                odds, _joint_odds(quickness(history, used, SENSOR_LAGS, None, trend, rows), LATE)
            )
        late = max((each.late for each in found), default=1.0)
        if self.rows <= EARLY and late < HARDLY_LATE:
            odds -= SURELY / 2
        if late < LATE_FOR_QUICK[0]:  # what once seemed slow was a jump or a far climb
            self.slow = False
        lucky = self.odds < SURELY / 2 and odds > self.odds - SURELY / 2
        if self.slow:  # the tests read other rows by now, so their evidence adds up
            self.odds, proof = FADE * self.odds + odds, float(PROOF[1, 0])
            self._put_off(self.rows if doubt else min(self.rows, ROWS))
        else:
            self.odds, proof = odds, float(np.interp(min(self.rows, rows), *PROOF))
            self.slow = odds < SURELY * max(ROWS / self.rows, 1)
            self._put_off(max(INTERVAL, self.rows // 6))
        if lucky and not self.slow:  # one test does not undo the one just before
            return False
        # An output that has hardly answered may have a dead time, and would not brake a long step.
        unseen = any(each.is_output and each.late > LATE_FOR_QUICK[1] for each in found)
        if unseen and self.rows < PROOF[0, -1]:
            return False
        proven = self.odds >= proof + doubt
        if proven and self.odds >= max(proof, 0.5):
            return True
        early = SECOND_LOOK[0] <= self.rows <= SECOND_LOOK[1]
        if not proven and (doubt or not early):
            return False
        quick = as_quick()
        # Where the load makes most of the spread, a slow plant may pass this in one test of many.
        long_lagging = self.rows > ESTABLISHED and quick.lag()
        if not (doubt or long_lagging) and _unexplained(quick) <= MISFIT:
            return True
        if not proven and (quick.lag() or self.slow):
            return False
        return _odds_beside_surfaces(quick, SENSOR_LAGS, trend, rows) > UNSHAKEN

    def finds_slow(self, quick: Quick, doubt: float, surprised: bool) -> bool:
        """Of a plant that the `quick` routine runs."""
        fell_back, self.fell_back = self.fell_back, False
        surprised |= fell_back
        if surprised and self._on_probation:
            return True
        if self.rows >= self.due_at:
            self._put_off(self.rows)
        suspected, self.suspected = self.suspected, self._seems_slow(quick, doubt)
        unsure = self.rows > ESTABLISHED or (not doubt and _runs_on(quick.history, self._window))
        if self.suspected and unsure and not (suspected or fell_back):
            self._put_off(min(self.rows, ROWS))  # for a second opinion, from other rows
            return False
        return self.suspected

    def _seems_slow(self, quick: Quick, doubt: float) -> bool:
        history, used = quick.history, quick.state.known.conditions.used
        lags, proof = sorted({*SENSOR_LAGS, quick.lag()}), SURELY * math.pow(2, 1 + self.returns)
        gusty = not doubt and _runs_on(history, self._window)
        found = quickness(history, used, lags, trend=self._trend, rows=self._window, gusty=gusty)
        if _joint_odds(found, LATE_FOR_QUICK) >= proof:
            return False
        if _unexplained(quick) <= (TRIFLING if doubt else MISFIT):
            return False
        return _odds_beside_surfaces(quick, lags, self._trend, self._window) < proof * 0.75

    def _put_off(self, rows: int) -> None:
        self.due_at = self.rows + min(rows, MAX_INTERVAL)

    def hasten(self) -> None:
        """The plant has had to be given back."""
        self.fell_back = True
        self.due_at = min(self.due_at, self.rows + 1)


def _runs_on(history: History, rows: int) -> bool:
    """Whether the objective's changes keep their direction, although probes turn back and forth."""
    values = history.measured[-rows:, 0]
    changes = np.diff(values[np.isfinite(values)])
    return float(changes[1:] @ changes[:-1]) > 0


def _unexplained(quick: Quick) -> float:
    """The largest share of a quantity's spread that the surfaces leave."""
    measured = quick.history.measured[-ROWS:]
    whole = np.isfinite(measured).all(axis=1)
    if not whole.any():
        return 1.0
    left = (measured - quick.explained(ROWS))[whole].std(axis=0)
    return float((left / np.maximum(measured[whole].std(axis=0), 1e-12 * left + 1e-300)).max())


def _odds_beside_surfaces(quick: Quick, lags: Sequence[float], trend: int, rows: int) -> float:
    """A shape that the polynomial cannot take may pass for a lag, but the surfaces know it."""
    found = quickness(
        quick.history, quick.state.known.conditions.used, lags, quick.explained(rows), trend, rows
    )
    return _joint_odds(found, LATE)


def _joint_odds(found: list[Quickness], late: tuple[float, float]) -> float:
    """One slow quantity makes a slow plant, so the others can make up for only a little."""
    odds = [
        max(each.log_odds, each.log_odds * float(np.interp(each.late, late, (0.0, 1.0))))
        for each in found
    ]
    least = min(odds, default=0.0)
    return sum(odds) if least >= 0 else min(sum(odds), least - SURELY / 2)
