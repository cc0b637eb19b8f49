"""What may be spent on looking for unknown peaks, and where the next look goes.

Credit is earned as a share of what tracking loses anyway, so a clean one-peak plant pays next to
nothing. It comes faster on evidence: when home has fallen, and once other peaks have been found.
Looks that find nothing slow it down.
"""

import math
from dataclasses import dataclass

import numpy as np

from alspt_stream._domain import Domain
from alspt_stream._storable import Array, Random

LOSS_SHARE = 0.5
# The share of home's fall from its recent high that is spent, and how long a high is recalled.
FALL_SHARE = 0.05
HIGH_MEMORY = 2000
# Until a second peak is known, a fall earns at most this multiple of the tracking loss.
UNPROVEN_LIMIT = 3.0
# With several peaks known, the share of their typical gap that is spent on finding more.
GAP_SHARE = 0.1
# Hope is the chance given to an unknown peak. A look in vain leaves this share of it.
FIRST_HOPE = 0.6
IN_VAIN = 0.75
# Hope returns as the plant changes: with the level's travel, and slowly by itself.
RENEWAL = 0.5
HOPE_MEMORY = 50_000
# A reading that falls by this share of the quadratic's forecast agrees with a single bowl. Each
# such distance of agreement cuts the spending by e.
BOWL_SHARE = 0.5
BOWL_DISTANCE = 0.2
# Until far readings are affordable, each sounding goes out this much farther in forecast loss.
SOUNDING_GROWTH = 6.0
# Credit is not hoarded past this many far readings.
MAX_SAVINGS = 30.0
AFTER_BREACH = 0.3
HALFWAY = 0.65
CANDIDATES = 4
RECALLED_LOOKS = 32
BORDER = 0.05


@dataclass(slots=True)
class Budget:
    looks: Array  # the latest far points, one a row
    target: Array | None = None  # the next one
    credit: float = 0.0
    hope: float = FIRST_HOPE
    unlike_a_bowl: float = 1.0
    high: float | None = None
    smooth_level: float = 0.0
    usual_loss: float = 0.0
    sounded: Array | None = None  # the offset from home of the last far reading
    drop: float = 0.0  # and how far below home it was

    def earn(
        self, loss: float, readings: int, level: float, gap: float | None, scale: float
    ) -> None:
        """`gap` is the typical one between known peaks, and `scale` the operator's setting."""
        if self.high is None:
            self.high = self.smooth_level = level
        self.high = max(level, self.high + (level - self.high) * min(readings / HIGH_MEMORY, 1))
        self.usual_loss += (loss / readings - self.usual_loss) * min(readings / 100, 1)
        travel = (level - self.smooth_level) * min(readings / 50, 1)
        self.smooth_level += travel
        renewal = readings / HOPE_MEMORY + (
            RENEWAL * abs(travel) / self.drop if self.drop > 0 else 0
        )
        self.hope += max(FIRST_HOPE - self.hope, 0) * min(renewal, 1)
        self.unlike_a_bowl += (1 - self.unlike_a_bowl) * min(readings / HOPE_MEMORY, 1)

        stake = FALL_SHARE * (self.high - level)
        if gap is None:
            stake = min(stake, UNPROVEN_LIMIT * max(self.usual_loss, 0.0))
        else:
            stake += GAP_SHARE * gap
        earned = (LOSS_SHARE * loss + stake * readings) * self.hope * self.unlike_a_bowl
        self.credit += scale * earned

    def next_look(
        self, home: Array, metric: Array, noise: float, domain: Domain, rng: Random
    ) -> list[Array]:
        """The points to read now: none, a sounding, or a far point after one halfway to it."""
        if self.credit <= 0:
            return []
        if self.target is None:
            self.target = self._choose(home, rng)
        offset = self.target - home
        forecast = 0.5 * float(offset @ metric @ offset)
        if self.sounded is None:
            reached, drop = noise, noise
        else:
            reached, drop = 0.5 * float(self.sounded @ metric @ self.sounded), max(self.drop, noise)
        if domain.limited:
            drop *= 1 + float((np.abs(offset) / domain.reach(home)).max()) / 2
        cost = drop * max(forecast / reached, 1.0) if reached > 0 else drop
        self.credit = min(self.credit, MAX_SAVINGS * cost)
        if self.credit >= cost:
            target, self.target = self.target, None
            self.looks = np.vstack([self.looks[1 - RECALLED_LOOKS :], target])
            return [home + HALFWAY * offset, target]
        if self.credit >= SOUNDING_GROWTH * drop:
            return [home + offset * math.sqrt(self.credit / cost)]
        return []

    def _choose(self, home: Array, rng: Random) -> Array:
        """Of a few random points, the farthest from home and from the latest looks."""
        drawn = rng.uniform(BORDER, 1 - BORDER, (CANDIDATES, len(home)))
        seen = np.vstack([self.looks, home])
        room = ((drawn[:, None] - seen) ** 2).sum(2).min(1)
        chosen: Array = drawn[room.argmax()].copy()
        return chosen

    def sound(self, offset: Array, drop: float, metric: Array) -> bool:
        """Take a far reading, and say whether it agrees with a single bowl."""
        self.sounded, self.drop = offset, drop
        agrees = drop > BOWL_SHARE * 0.5 * float(offset @ metric @ offset)
        if agrees:
            self.unlike_a_bowl *= math.exp(-math.sqrt(offset @ offset) / BOWL_DISTANCE)
        else:
            self.unlike_a_bowl = 1.0
        return agrees

    def looked(self, *, found: bool) -> None:
        self.hope = 1.0 if found else self.hope * IN_VAIN

    def breached(self) -> None:
        """A look has cost what no reading shows."""
        self.hope *= AFTER_BREACH
        self.credit = min(self.credit, 0.0)
