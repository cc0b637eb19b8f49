"""An optimizer that has forgotten its readings, and nothing else."""

from alspt_stream import Optimizer


def without_readings(optimizer: Optimizer) -> Optimizer:
    """It keeps its counts, where the plant stands, and what breaches have closed.

    Its model and its gain begin afresh, and this counts as a change. `optimizer` is used up.
    """
    fresh = Optimizer(**optimizer.definition())
    old, new = optimizer._run, fresh._run
    new.issued, new.evaluations, new.changes = old.issued, old.evaluations, old.changes + 1
    new.domain.hazards = old.domain.hazards
    if optimizer.fallback != "loss":  # which was a loss in the old terms
        new.domain.leash = old.domain.leash
    for place in ("position", "last_safe", "retreat"):
        setattr(new.route.state, place, getattr(old.route.state, place))
    if old.usual is not None:
        new.set_usual(old.usual)
    return fresh
