"""Carries what a run has learnt over to one with other bounds, context, limits or rules."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from alspt_stream._errors import UsageError, suggest
from alspt_stream._gain.baseline import Baseline
from alspt_stream._run.choosing import ChoosingRun, begin
from alspt_stream._run.run import Run
from alspt_stream._run.setup import Setup
from alspt_stream._run.state import is_near
from alspt_stream._safety.hazards import Hazards
from alspt_stream._space.param import name_params
from alspt_stream._space.space import Space
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Optimum


def edited(setup: Setup, params: Any, start: Any, **edits: Any) -> Setup:
    """`setup` with the settings that are not None. A start that is no longer allowed moves."""
    definition = setup.definition() | {key: new for key, new in edits.items() if new is not None}
    if params is not None:
        names = list(setup.whole.params)
        if isinstance(params, Iterable) and not isinstance(params, Mapping | str):
            params = list(params)
            if len(params) != len(names):
                raise UsageError(f"params: got {len(params)} ranges; give one each for {names}")
            params = dict(zip(names, params, strict=True))
        given = name_params(params) if params != {} else {}
        for name in given.keys() - names:
            raise UsageError(f"params: unknown parameter {name!r}; {suggest(name, names)}")
        for name, param in given.items():
            if getattr(param, "values", None) != getattr(setup.whole.params[name], "values", None):
                raise UsageError(f"params: the choices of {name!r} cannot be changed; start afresh")
        definition["params"] |= given
    baseline = definition["baseline"]
    definition.update(start=None, baseline=0.0)
    new = Setup(**definition)
    if start is None and setup.start is not None:
        mode = setup.first_mode if new.modes.rules_for(setup.first_mode) else new.first_mode
        rules, start = new.modes.rules_for(mode) or new.rules, setup.start
        if new.space.name_outside(start) or not rules.kept(start):
            start = rules.some_setpoint(new.space.snap(start))
        start = new.modes.join(start, mode)
    definition = new.definition()
    definition.update(start=start, baseline=baseline)
    return Setup(**definition)


def _allows(setup: Setup, x: Array) -> bool:
    return setup.rules.kept(x) and not setup.space.name_outside(x)


def hand_over(old: Run, setup: Setup) -> Run:
    """The run that goes on from `old` under `setup`."""
    if setup.definition() | {"baseline": 0} == old.setup.definition() | {"baseline": 0}:
        old.setup = setup  # the strategy does not depend on the share
        old.baseline = _baseline(old, setup)
        return old
    new = begin(setup)
    new.issued, new.evaluations, new.changes = old.issued, old.evaluations, old.changes
    new.clock, new.baseline = old.clock, _baseline(old, setup)
    if isinstance(old, ChoosingRun) and isinstance(new, ChoosingRun):
        _carry_standing(old, new)
    if old.usual is not None:
        new.set_usual(old.last_usual())
    if new.baseline is not None:
        new.baseline.end_block()
    best = old.best()
    _carry_position(old, new)
    _carry_knowledge(old, new, best)
    return new


def without_readings(old: Run) -> Run:
    """A run that keeps only its counts, where the plant stands, and what breaches have closed."""
    new = begin(old.setup)
    new.issued, new.evaluations, new.changes = old.issued, old.evaluations, old.changes + 1
    if isinstance(old, ChoosingRun) and isinstance(new, ChoosingRun):
        new.resume(replace(old.standing, chooser=new.standing.chooser))
    new.domain.hazards = old.domain.hazards
    if old.domain.leash.reason != "loss":  # which was a loss in the old terms
        new.domain.leash = old.domain.leash
    new.route.state = replace(old.route.state, goal=None, stalls=0, homeward=False)
    if old.usual is not None:
        new.set_usual(old.last_usual())
    return new


def _baseline(old: Run, setup: Setup) -> Baseline | None:
    names, baseline = setup.sensors.context_names, old.baseline
    moved = setup.first_mode != old.setup.first_mode or not np.array_equal(
        setup.home, old.setup.home
    )
    if baseline is None or moved:
        # Readings at another start compare with nothing.
        return Baseline.begin(setup.seed + old.issued, len(names)) if setup.baseline else None
    if names == old.setup.sensors.context_names:
        return baseline
    sources = _sources(old.setup.sensors.context_names, names)
    return replace(baseline, comparison=baseline.comparison.with_context(sources))


def _carry_standing(old: ChoosingRun, new: ChoosingRun) -> None:
    spaces = old.setup.space, new.setup.space
    mapped = ((mode, _hazards(each, *spaces)) for mode, each in old.standing.hazards)
    hazards = [(mode, each) for mode, each in mapped if each is not None]
    new.resume(replace(old.standing, usual=new.setup.first_mode, hazards=hazards))


def _carry_position(old: Run, new: Run) -> None:
    before, space = old.route.state, new.setup.space
    state = new.route.state
    if before.position is not None:
        start = old.setup.start
        untouched = not old.issued and start is not None and np.array_equal(before.position, start)
        # Before the first trial, a new start that was asked for says where the plant stands.
        if not (untouched and _allows(new.setup, before.position)):
            state.position = before.position
    if before.last_safe is not None and not space.name_outside(before.last_safe):
        state.last_safe = before.last_safe
    if before.retreat is not None:
        state.retreat = new.domain.nearest(before.retreat)
    if new.setup.sensors.limits == old.setup.sensors.limits:
        new.domain.leash = old.domain.leash
    if old.domain.hazards is not None:
        new.domain.hazards = _hazards(old.domain.hazards, old.setup.space, space)
    if new.domain.hazards is not None and new.setup.sensors.limits != old.setup.sensors.limits:
        new.domain.hazards.note_change()
    if old.leg is not None and old.pending is not None:
        _, x, purpose = old.leg
        reachable = state.position is None or space.toward(state.position, x) is x
        allowed = new.setup.modes.rules_for(new.setup.modes.mode(old.pending.x))
        if reachable and allowed and np.array_equal(new.domain.nearest(x), x):
            # The new strategy did not propose it, so it takes the reading as a move's.
            new.issue((space.to_point(x), x, purpose))


def _hazards(hazards: Hazards, before: Space, after: Space) -> Hazards | None:
    kept = []
    for boundary in hazards.boundaries:
        x = before.to_open_x(boundary.breach)
        if np.isfinite(breach := after.to_open_point(x)).all():
            boundary.carry_over(breach, before.units_per_cube(x) / after.units_per_cube(x))
            kept.append(boundary)
    refuge = None if hazards.refuge is None else after.to_point(before.to_x(hazards.refuge))
    return replace(hazards, boundaries=kept, refuge=refuge, evidence=None) if kept else None


def _carry_knowledge(old: Run, new: Run, best: Optimum | None) -> None:
    def inside(optimum: Optimum) -> Optimum | None:
        point = _mapped(optimum.point, old, new)
        if not np.abs(point - 0.5).max() <= 0.5 + 1e-9:
            return None
        return replace(optimum, point=new.domain.clip(point))

    optima = [each for each in map(inside, old.unchecked_optima()) if each is not None]
    if old.latest is not None and (latest := inside(Optimum(*old.latest))):
        new.latest = latest.point, latest.value
    start = old.route.state.position
    if best is not None:
        start = old.domain.setpoint(best.point)
    if old.evaluations and start is not None:
        point = new.setup.space.to_point(new.domain.nearest(start))
        new.strategy = new.new_strategy(point, optima)

    was, now = old.setup.sensors, new.setup.sensors
    contexts = _sources(was.context_names, now.context_names)
    outputs = _sources(was.limits, now.limits)
    new.context = _picked(old.context, contexts)
    new.asked_context = _picked(old.asked_context, contexts)
    new.screen, new.history.stride = old.screen.rearranged(contexts, outputs), old.history.stride
    indicators = range(len(was.context_names), old.history.contexts)
    for reading in old.history.readings():
        reading.point, reading.usual = (
            _mapped(p, old, new) for p in (reading.point, reading.usual)
        )
        reading.context = _picked(reading.context, [*contexts, *indicators])
        reading.outputs = _picked(reading.outputs, outputs)
        if not is_near(reading.point):  # its row stays, since late results count rows
            reading = replace(reading, point=reading.usual, value=math.nan, outputs=now.no_outputs)
        new.history.append(reading)
    new.history.dropped = old.history.last_row + 1 - len(new.history)
    new.ledger = old.ledger
    for entry in new.ledger.entries:
        entry.lacks[1:] = [was is not None and entry.lacks[1 + was] for was in outputs]
    if len(new.history):
        new.strategy.relearn(slow=old.strategy.slow)
    new.expect()
    if best is not None and start is not None and new.strategy.best() is None:
        nearest = Optimum(new.setup.space.to_point(new.domain.nearest(start)), best.value, None)
        new.inherited = inside(best) or nearest, optima


def _mapped(point: Array, old: Run, new: Run) -> Array:
    return new.setup.space.to_open_point(old.setup.space.to_open_x(point))


def _sources(before: Iterable[str], after: Iterable[str]) -> list[int | None]:
    """For each name now, its index before, or None when it is new."""
    index = {name: place for place, name in enumerate(before)}
    return [index.get(name) for name in after]


def _picked(values: Array, sources: Sequence[int | None]) -> Array:
    return np.array([math.nan if old is None else values[old] for old in sources], dtype=float)
