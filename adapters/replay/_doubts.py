"""The reasons not to trust a what-if."""

from collections.abc import Iterator

import numpy as np

from alspt_stream.adapters.replay._findings import POOR_COVERAGE, WhatIf
from alspt_stream.adapters.replay._history import History

_UNEXPLORED = 0.3  # the least share of the bounds that should be near a row
_NO_SKILL = 0.9  # knowing the setpoints should cut the held-out error to less than this share
_LOCKSTEP = 0.97  # the correlation at which two parameters cannot be told apart
_FEW_ROWS = 30  # for each parameter
_MANY_SKIPPED = 0.25
_SPED_UP = 2


def doubts(history: History, result: WhatIf, best_is_near: bool) -> Iterator[str]:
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
    yield from _lockstep(history)
    if len(history) < _FEW_ROWS * len(history.params):
        yield f"The log has only {len(history)} rows: too few to model a plant that moves."
    skipped = sum(each.rows for each in history.skipped)
    if skipped > _MANY_SKIPPED * (skipped + len(history)):
        yield f"{skipped:,} rows were skipped, most because {history.skipped[0].reason}."
    if len(history) > _SPED_UP * result.steps:
        yield (
            f"{len(history):,} rows were played in {result.steps:,} trials. If a trial takes less "
            f"time than {len(history) / result.steps:.0f} rows do, the plant moves too fast here; "
            "set --steps to the trials that the period has room for."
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
