"""The reasons not to trust a what-if."""

from collections.abc import Iterator

import numpy as np

from alspt_stream.adapters.replay._findings import POOR_COVERAGE, WhatIf
from alspt_stream.adapters.replay._history import History
from alspt_stream.adapters.replay._words import counted, listed

_UNEXPLORED = 0.3  # the least share of the bounds that should be near a row
_NO_SKILL = 0.9  # knowing the setpoints should cut the held-out error to less than this share
_LOCKSTEP = 0.97  # the correlation at which two parameters cannot be told apart
_FEW_ROWS = 30  # for each parameter
_MANY_SKIPPED = 0.25
_SPED_UP = 2
_LASTING = 0.7  # the least share of a saving that should be left once the plant has settled
_MORE_BREACHES = 0.05  # the share of the trials by which breaches may exceed the logged ones


def doubts(history: History, result: WhatIf, best_is_near: bool) -> Iterator[str]:
    if result.confounders:
        yield _confounded(result)
    elif result.withheld and not history.may_be_pooled:
        yield (
            "On this plant a move goes on acting, and the log leaves open whether what it saves at "
            "first is all paid back. Log a longer period, in which each setpoint is shifted off "
            "its usual course several times, and held there until the plant has settled."
        )
    yield from history.warnings
    if not result.withheld:  # these qualify figures, and none are shown
        yield from _coverage(result, best_is_near)
        yield from _borrowed(result)
        if not (
            history.context or result.slow
        ):  # else the interval and the supported region say as much
            yield from _unseen(result)
            yield from _lockstep(history)
    leader = result.strategies[0]
    breached, logged = leader.breaches / result.steps, result.log.breaches / len(history)
    if result.limits and breached > logged + _MORE_BREACHES:
        yield (
            f"{breached:.0%} of {leader.strategy}'s trials breach a limit, against {logged:.0%} "
            "of the logged rows. Some of its saving may come from that."
        )
    if len(history) < _FEW_ROWS * len(history.params):
        yield f"The log has only {len(history)} rows: too few to model a plant that moves."
    skipped = sum(each.rows for each in history.skipped)
    if skipped > _MANY_SKIPPED * (skipped + len(history)):
        yield f"{skipped:,} rows were skipped, most because {history.skipped[0].reason}."
    if len(history) > _SPED_UP * result.steps and not result.slow:
        yield (
            f"{len(history):,} rows were played in {counted(result.steps, 'trial')}. If a trial "
            f"takes less time than {len(history) / result.steps:.0f} rows do, the plant moves too "
            "fast here; set --steps to the trials that the period has room for."
        )


def _confounded(result: WhatIf) -> str:
    names = result.confounders
    explain, them = ("explains", "it") if len(names) == 1 else ("explain", "them")
    return (
        f"{listed(names)} {explain} both the setpoints and the reading. If the setpoints "
        f"followed {them}, the model takes that effect for theirs, and any saving would be false. "
        f'Give --context "{",".join([*result.context, *names])}", and add the other conditions '
        "that move the reading. Name a column that only results from the setpoints with --ignore."
    )


def _borrowed(result: WhatIf) -> Iterator[str]:
    saving, lasting = result.saving, result.strategies[0].lasting_saving
    if saving and saving.low > 0 and lasting is not None and lasting < _LASTING * saving.value:
        yield (
            f"About {min(1 - lasting / saving.value, 1):.0%} of the saving is drawn from what the "
            "plant had stored, and would not last beyond the logged period."
        )


def _coverage(result: WhatIf, best_is_near: bool) -> Iterator[str]:
    poor = [each for each in result.strategies if each.coverage < POOR_COVERAGE]
    if poor:
        shares = " and ".join(f"{each.coverage:.0%} of {each.strategy}'s trials" for each in poor)
        yield (
            f"Poor coverage: only {shares} had logged rows nearby. Elsewhere the model is "
            "guessing, and its guesses tend to flatter. Log a period in which the setpoints vary "
            "more often, or narrow the bounds."
        )
    elif not best_is_near:
        yield "Poor coverage at the end: no row was logged near the last best setpoint just then."
    if result.context and not result.slow and result.bounds_coverage < _UNEXPLORED:
        yield (
            f"Under like conditions, the log has tried only {result.bounds_coverage:.0%} of the "
            "setpoints within the bounds, so it can show little of what could be saved. "
            "Log a period in which the setpoints leave their usual curve."
        )


def _unseen(result: WhatIf) -> Iterator[str]:
    if result.bounds_coverage < _UNEXPLORED:
        yield (
            f"Poor coverage of the bounds: at a typical time, {result.bounds_coverage:.0%} of the "
            "setpoints within them had a logged row nearby. Better or worse ones may lie unseen."
        )
    if result.best_fixed.coverage < POOR_COVERAGE:
        yield (
            f"Poor coverage of the best fixed setpoint: rows were logged near it only "
            f"{result.best_fixed.coverage:.0%} of the time, so its figure is largely a guess."
        )
    if result.model.error > _NO_SKILL * result.model.error_without_setpoints:
        yield (
            "The log does not show what the setpoints do: held-out rows are predicted about as "
            "well from the time alone. The setpoints moved too little or too slowly to be told "
            "apart from the plant's own changes."
        )


def _lockstep(history: History) -> Iterator[str]:
    names = list(history.params)
    if len(names) < 2:
        return
    alike = np.triu(np.abs(np.corrcoef(history.setpoints.T)) > _LOCKSTEP, 1)
    for one, other in np.argwhere(alike)[:3]:
        yield (
            f"{names[one]!r} and {names[other]!r} always moved together, so the log cannot tell "
            "what either does alone."
        )
