"""What may be spent on looking for unknown peaks, and where the next look goes.

Credit is earned as a share of what tracking loses anyway, so a clean one-peak plant pays next to
nothing. It comes faster on evidence: when home has fallen, and once other peaks have been found.
Looks that find nothing slow it down, and far readings that fit a single bowl all but stop it.
"""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random
from alspt_stream._strategies.live.model import Model

# Credit for each unit that tracking loses, at full hope.
LOSS_SHARE = 1.2
# Tracking a still top costs all but nothing, so it counts as at least this share of the noise.
LEAST_LOSS = 0.5
# Loss beyond this many times the noise a reading comes from climbs, and earns only this share of
# that. On a clean signal it is all the loss there is.
CLIMBING_LOSS, CLIMBING_SHARE = 5.0, 0.2
# The share of home's fall from its recent high that is spent. A rise from its recent low counts
# for less, but does count: what moves home can move an unseen rival too.
FALL_SHARE = 0.05
RISE_SHARE = 0.015
EXTREMES_MEMORY = 2000
DEEPEST_FALL = 0.7
# Until a second peak is known, a rise earns at most this multiple of the tracking loss.
UNPROVEN_LIMIT = 15.0
# With several peaks known, the share of their typical gap that is spent on finding more.
GAP_SHARE = 0.08
# Hope is the chance given to an unknown peak. A climb in vain leaves this share of it: less
# while only one peak is known, and least after a breach, whose cost no reading shows.
FIRST_HOPE = 0.6
IN_VAIN, IN_VAIN_ALONE, AFTER_BREACH = 0.7, 0.5, 0.3
# Hope returns as the plant changes: with the level's travel, and slowly by itself.
RENEWAL = 0.3
HOPE_MEMORY = 30_000
SMOOTHING = 50
# A reading that falls by this share of the quadratic's forecast agrees with a single bowl.
# Agreement at this distance cuts the spending by e, and twice as far out by e⁴.
BOWL_SHARE = 0.65
BOWL_DISTANCE = 0.3
# A reading that falls short of that by this share undoes all agreement.
CLEAR_MISS = 0.55
# Until a far reading is affordable, soundings go outward, each this much dearer than the last.
SOUNDING_GROWTH = 5.0
# A climb costs about this share of its first reading's drop, for each parameter and two more.
CLIMB_COST = 0.6
# A look has cost more than foreseen at times, so a climb may begin on this share of its cost.
DOWN_PAYMENT = 0.6
# Credit is not hoarded past this many looks.
MAX_SAVINGS = 10.0
# A look goes to the emptiest of a few random points, off the bounds.
CANDIDATES, RECALLED_LOOKS, BORDER = 3, 32, 0.05
# A drop under this many times the noise tells nothing of the landscape's shape.
CLEAR_DROP = 5.0
# With a drop under this many, home is no better than anywhere: the top is still to be found, and
# this share of the noise a reading is spent on that.
LEVEL_DROP, LEVEL_GROUND_SHARE = 2.0, 0.5


@dataclass(slots=True)
class Budget:
    looks: Array  # the latest far points, one a row
    target: Array | None = None  # the next one
    credit: float = 0.0
    hope: float = FIRST_HOPE
    most_hope: float = FIRST_HOPE  # to which the plant's changes can bring it back
    unlike_a_bowl: float = 1.0
    usual_loss: float = 0.0
    high: float = -math.inf
    low: float = math.inf
    smooth_level: float | None = None
    sounded: Array | None = None  # the offset from home of the last far reading
    drop: float = 0.0  # and how far below home it was

    def earn(
        self, loss: float, readings: int, home: Model, gap: float | None, scale: float
    ) -> None:
        """`gap` is the typical one between known peaks, and `scale` the operator's setting."""
        level = home.level
        self._follow(level, readings)
        from_climbs = max(loss - CLIMBING_LOSS * home.noise.deviation * readings, 0.0)
        loss -= (1 - CLIMBING_SHARE) * from_climbs
        self.usual_loss += (loss / readings - self.usual_loss) * min(readings / SMOOTHING, 1)
        # A fall deeper than the landscape has moved all of it, and says no more than a lesser one.
        fall = min(
            self.high - level,
            DEEPEST_FALL * self.drop if len(self.looks) and self.drop > 0 else math.inf,
        )
        stake = RISE_SHARE * (level - self.low)
        if gap is None:
            stake = min(stake, UNPROVEN_LIMIT * max(self.usual_loss, 0.0))
        stake += FALL_SHARE * fall + GAP_SHARE * (gap or 0.0)
        if self.on_level_ground(home):
            stake += LEVEL_GROUND_SHARE * home.steady_deviation
        loss = max(loss, LEAST_LOSS * home.noise.deviation * readings)
        earned = LOSS_SHARE * loss + stake * readings
        self.credit += scale * earned * self.hope * self.unlike_a_bowl

    def on_level_ground(self, home: Model) -> bool:
        return self.drop < LEVEL_DROP * home.steady_deviation

    def _follow(self, level: float, readings: int) -> None:
        if self.smooth_level is None:
            self.high = self.low = self.smooth_level = level
        fading = min(readings / EXTREMES_MEMORY, 1)
        self.high = max(level, self.high + (level - self.high) * fading)
        self.low = min(level, self.low + (level - self.low) * fading)
        travel = (level - self.smooth_level) * min(readings / SMOOTHING, 1)
        self.smooth_level += travel
        aging = min(readings / HOPE_MEMORY, 1)
        renewal = RENEWAL * abs(travel) / self.drop if self.drop > 0 else 0.0
        self.most_hope += (FIRST_HOPE - self.most_hope) * aging
        self.hope += max(self.most_hope - self.hope, 0) * min(aging + renewal, 1)
        self.unlike_a_bowl += (1 - self.unlike_a_bowl) * aging

    def charge(self, drop: float | None, noise: float) -> None:
        """Pay for a reading. A wild one must neither fill the purse nor empty it for good."""
        usual = max(abs(self.drop), noise)
        self.credit -= usual if drop is None else min(max(drop, noise / 5), 100 * usual)

    def next_look(self, home: Model, domain: Domain, rng: Random) -> Array | None:
        """A far point, a sounding on the way to it, or None while neither is affordable."""
        if self.credit <= 0:
            return None
        if self.target is None:
            self.target = self._choose(home.centre, rng)
        offset, noise = self.target - home.centre, home.steady_deviation
        reached = noise if self.sounded is None else home.bend(self.sounded)
        drop = max(self.drop, noise)
        climb = self._climb_cost(drop, len(offset))
        if domain.limited:  # each move of the walk is paid for too
            drop *= max(1.0, float((np.abs(offset) / domain.reach(home.centre)).max()) / 2)
        # Beyond the last sounding, expect the worst: that the fall goes on as a bowl's.
        cost = drop * max(home.bend(offset) / reached, 1.0) if reached > 0 else drop
        with_climb = cost + climb
        self.credit = min(self.credit, MAX_SAVINGS * with_climb)
        if self.credit >= with_climb:
            target, self.target = self.target, None
            self.looks = np.vstack([self.looks[1 - RECALLED_LOOKS :], target])
            return target
        if cost > self.credit >= SOUNDING_GROWTH * drop:
            sounding: Array = home.centre + offset * math.sqrt(self.credit / cost)
            return sounding
        return None

    def _choose(self, home: Array, rng: Random) -> Array:
        drawn = rng.uniform(BORDER, 1 - BORDER, (CANDIDATES, len(home)))
        room = ((drawn[:, None] - np.vstack([self.looks, home])) ** 2).sum(2).min(1)
        chosen: Array = drawn[room.argmax()].copy()
        return chosen

    def _climb_cost(self, drop: float, dimensions: int) -> float:
        return CLIMB_COST * (dimensions + 2) * drop

    def worth_a_climb(self, point: Array, value: float, home: Model, *, alone: bool) -> bool:
        """Take a look's reading. `alone` says that home is the only peak known."""
        offset, drop = point - home.centre, home.level - value
        self.sounded, self.drop = offset, drop
        as_a_bowl = max(BOWL_SHARE * home.bend(offset), CLEAR_DROP * home.steady_deviation)
        if drop > as_a_bowl:
            if alone:
                self.unlike_a_bowl *= math.exp(-float(offset @ offset) / BOWL_DISTANCE**2)
            return False
        # The curvature is known only roughly, so a narrow miss does not outweigh past agreement.
        miss = min(1 - drop / as_a_bowl, 1.0) / CLEAR_MISS
        self.unlike_a_bowl = min(self.unlike_a_bowl + miss**2, 1.0)
        if self.unlike_a_bowl < 1 and alone:
            return False
        # From a sounding a climb would lead home, and under an unknown lag it would go astray.
        if self.target is not None or home.lag.would_measure(value, home.noise.deviation):
            return drop < 0
        return self.credit >= DOWN_PAYMENT * self._climb_cost(drop, len(point)) or drop < 0

    def climbed(self, *, found: bool, alone: bool) -> None:
        self.hope = 1.0 if found else self.hope * (IN_VAIN_ALONE if alone else IN_VAIN)
        self.most_hope = FIRST_HOPE if found or not alone else self.most_hope * IN_VAIN_ALONE

    def breached(self) -> None:
        self.hope *= AFTER_BREACH
        self.credit = min(self.credit, 0.0)
