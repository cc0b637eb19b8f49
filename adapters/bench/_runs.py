"""One run of one method on one simulator."""

from dataclasses import asdict, dataclass
from time import process_time

from alspt_stream.adapters.bench._methods import Method
from alspt_stream.simulators import make_simulator

# The simulator's measures by name, with "changes", "changes_reported" and "cpu_seconds".
Outcome = dict[str, float | None]


@dataclass(frozen=True)
class Run:
    simulator: str
    method: Method
    readings: int
    seed: int


def perform(run: Run) -> Outcome:
    began = process_time()
    world = make_simulator(run.simulator, seed=run.seed)
    method = run.method.build(world, run.seed)
    ask, tell, read = method.ask, method.tell, world.read
    changes = 0
    for first in range(0, run.readings, world.period):
        if world.changes != changes:
            changes = world.changes
            if run.method.notified:
                method.notify_change()
        for _ in range(min(world.period, run.readings - first)):
            trial = ask()
            tell(trial, read(trial.x))
    return asdict(world.measures()) | {
        "changes": changes,
        "changes_reported": method.changes,
        "cpu_seconds": process_time() - began,
    }
