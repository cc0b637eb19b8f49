"""One run of one method on one simulator."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cache
from itertools import islice, repeat
from time import process_time

import numpy as np

from alspt_stream.adapters.bench._methods import AskTell, Method
from alspt_stream.simulators import Simulator, make_simulator
from alspt_stream.simulators._sites._site import Site

# The simulator's measures by name, with "changes", "changes_reported" and "cpu_seconds". A run on
# a site also has "early_share", its share of the saving in the first readings.
Outcome = dict[str, float | None]
EARLY_READINGS = 300
# A gap begins once in so many readings, and lasts from 2 to 100 of them: 9% of the time in all.
_GAP_INTERVAL, _GAP_LENGTHS = 250, (2, 100)
_GAP_STREAM = 0x6A9


@dataclass(frozen=True)
class Run:
    simulator: str
    method: Method
    readings: int
    seed: int
    #: Whether the method is away now and then, while the site's own controller carries on.
    gaps: bool = False


@cache
def is_site(simulator: str) -> bool:
    return isinstance(make_simulator(simulator), Site)


@cache
def is_slow(simulator: str) -> bool:
    return make_simulator(simulator).time is not None


def perform(run: Run) -> Outcome:
    began = process_time()
    world = make_simulator(run.simulator, seed=run.seed)
    method = run.method.build(world, run.seed, run.readings)
    drive = _with_context if is_site(run.simulator) else _without_context
    extras = drive(run, world, method)
    return {
        **asdict(world.measures()),
        **extras,
        "changes_reported": method.changes,
        "cpu_seconds": process_time() - began,
    }


def _without_context(run: Run, world: Simulator, method: AskTell) -> Outcome:
    ask, tell, read = method.ask, method.tell, world.read
    changes = 0
    for first in range(0, run.readings, world.period):
        changes = _changes_met(run, world, method, changes)
        for _ in range(min(world.period, run.readings - first)):
            trial = ask()
            tell(trial, read(trial.x))
    return {"changes": changes}


def _with_context(run: Run, world: Simulator, method: AskTell) -> Outcome:
    changes, early_share = 0, None
    for is_away in islice(_absences(run), run.readings):
        changes = _changes_met(run, world, method, changes)
        usual = world.usual
        if is_away and usual:
            world.read(usual)
        else:
            trial = method.ask(context=world.context, usual=usual, time=world.time)
            reading = world.measure(trial.x)
            context, outputs = reading.context, reading.outputs
            method.tell(trial, reading.value, context=context, outputs=outputs, time=world.time)
        if world.steps == EARLY_READINGS:
            early_share = world.measures().saving_share
    return {"changes": changes, "early_share": early_share}


def _absences(run: Run) -> Iterator[bool]:
    """For each reading, whether it falls in a gap."""
    rng = np.random.default_rng([run.seed, _GAP_STREAM])
    while True:
        yield from repeat(False, rng.geometric(1 / _GAP_INTERVAL))
        yield from repeat(run.gaps, round(np.exp(rng.uniform(*np.log(_GAP_LENGTHS)))))


def _changes_met(run: Run, world: Simulator, method: AskTell, so_far: int) -> int:
    """The count of changes now. A method that gets notice hears of a new one."""
    changes = world.changes
    if changes != so_far and run.method.notified:
        method.notify_change()
    return changes
