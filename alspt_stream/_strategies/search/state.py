"""All that the strategy knows, and the task that it is in the middle of."""

from dataclasses import dataclass, field
from enum import Enum

from alspt_stream._storable import Array, Random
from alspt_stream._strategies.base import Optimum
from alspt_stream._strategies.search.race import Race
from alspt_stream._strategies.search.scout import Survey, Terrain
from alspt_stream._strategies.search.watch import Watch
from alspt_stream._trial import Purpose


class Task(Enum):
    START = "start"  # read any point, while none has a reading
    REREAD = "reread"  # read a peak for the first time since a change
    CLIMB = "climb"
    VALLEY = "valley"  # read between a new top and a higher one, to see that they are two
    SURVEY = "survey"  # scatter readings, in search of unknown peaks
    TRANSECT = "transect"  # read along a line, to see how rough the landscape is


@dataclass(slots=True)
class SearchState:
    rng: Random
    race: Race
    batch: Array  # the task's points, as proposed
    points: Array  # ... and, for the first `read` of them, as applied, with their values
    values: Array
    read: int = 0
    task: Task = Task.START
    purpose: Purpose = Purpose.START
    target: int = 0  # the peak that the task is about
    price: float = 0.0
    credit: float = 0.0
    retried: bool = False
    watch: Watch = field(default_factory=Watch)
    terrain: Terrain = field(default_factory=Terrain)
    survey: Survey | None = None
    best: Optimum | None = None
    unreported: list[Optimum] = field(default_factory=list)
    now: int = 0
