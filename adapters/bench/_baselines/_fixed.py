"""Two yardsticks that never move: the start, and the best fixed setpoint in hindsight."""

import numpy as np

from alspt_stream._errors import UsageError
from alspt_stream.adapters._extras import needs_extra
from alspt_stream.adapters.bench._baselines._baseline import Baseline, Readings
from alspt_stream.simulators._simulator import Array, Settings, Simulator
from alspt_stream.simulators._sites import QuickSite

# The best fixed setpoint may breach a limit in this share of the readings.
ALLOWED_BREACH_RATE = 0.02
# It is chosen on about this many of the run's readings, evenly spread.
_SAMPLE = 500


class HoldStart(Baseline):
    name = "hold-start"
    settings_model = Settings
    penalised = False

    def _run(self, start: Array) -> Readings[None]:
        while True:
            yield start


class BestFixed(HoldStart):
    """Is given `best_fixed_setpoint` as its start."""

    name = "best-fixed"


def best_fixed_setpoint(world: Simulator, readings: int) -> dict[str, float]:
    """The setpoint of least loss over a run that breaches seldom enough, or else least often."""
    if not isinstance(world, QuickSite):
        raise UsageError(
            f"{BestFixed.name} needs a simulator with context that settles at once: try heat-pump"
        )
    with needs_extra("bench"):
        from scipy.optimize import differential_evolution
    score = world.hindsight(np.linspace(0, readings - 1, min(readings, _SAMPLE), dtype=int))
    # Each further percent of breaches outweighs all that there is to save.
    weight = 100 * score(np.array([list((world.start or {}).values())]))[0][0]

    def cost(columns: Array) -> Array:
        loss, breach_rate = score(columns.T)
        total: Array = loss + weight * np.maximum(breach_rate - ALLOWED_BREACH_RATE, 0)
        return total

    bounds = list(world.bounds.values())
    found = differential_evolution(
        cost, bounds, seed=0, tol=0.005, polish=False, vectorized=True, updating="deferred"
    )
    return dict(zip(world.bounds, found.x.tolist(), strict=True))
