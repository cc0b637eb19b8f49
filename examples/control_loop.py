"""A plain control loop with a checkpoint. Run it twice: the second run goes on from the first."""

from pathlib import Path

from alspt_stream import Optimizer, Param

CHECKPOINT = Path("state/burner.json")


def efficiency(air, minute):
    """Stands in for a burner, whose best air ratio rises as it fouls."""
    best_air = 1.15 + minute / 4000
    return 92 - 150 * (air - best_air) ** 2


if CHECKPOINT.exists():
    optimizer = Optimizer.load(CHECKPOINT)
else:
    optimizer = Optimizer({"air": Param(1.0, 1.6, max_move=0.05)}, start={"air": 1.4}, seed=1)

for _ in range(300):
    trial = optimizer.ask()
    optimizer.tell(trial, efficiency(trial.params["air"], minute=optimizer.evaluations))
    if optimizer.evaluations % 50 == 0:
        optimizer.save(CHECKPOINT)

best = optimizer.best
print(f"after {optimizer.evaluations} readings: air {best.params['air']:.3f}, {best.value:.1f}%")
