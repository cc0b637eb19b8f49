"""Finds out whether a file holds several plants, whose rows must not pass for one plant's.

Pooled, the difference between two plants would count as the effect of their setpoints.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.tables._align import Roles
from alspt_stream.adapters.tables._cells import Cells, Found
from alspt_stream.adapters.tables._groups import ALL, BLOCK, Grouping, names_a_plant, names_a_state
from alspt_stream.adapters.tables._names import listed
from alspt_stream.adapters.tables._numbers import Floats

_FEWEST = 4  # rows outside the largest group
_ALTERNATING = 0.8  # changes of group, for each row outside the largest one
_STEADY = 0.7  # the share of a plant's gaps that lie within a quarter of its usual one
_STAY = 10  # rows for which a group lasts, if it is a stretch of the log and no passing state
_BURST = 0.25  # of the mean gap; rows that are closer were logged in one round
_RUN_APART = 0.1  # the share of a setpoint's variance that lies between the groups
_MOST_LEVELS = 20
_FITTED_ROWS = 5000


class _Split:
    """One series in order of time, with the group of each value."""

    def __init__(self, time: Floats, values: Floats, groups: NDArray[np.int32]) -> None:
        order = np.lexsort([groups.astype(float), time])
        order = order[(groups[order] > 0) & ~np.isnan(values[order])]
        # Exports that overlap repeat each other's rows.
        is_new = (np.diff(time[order], prepend=np.nan) != 0) | (
            np.diff(values[order], prepend=np.nan) != 0
        )
        order = order[is_new]
        self.time, self.values, self.groups = time[order], values[order], groups[order]
        self.sizes = np.bincount(self.groups, minlength=1)
        self.lesser = len(order) - int(self.sizes.max())

    @property
    def count(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def is_divided(self) -> bool:
        return self.lesser >= _FEWEST and self.count <= len(self.time) / 2

    @property
    def switches(self) -> int:
        return int(np.count_nonzero(np.diff(self.groups)))

    @property
    def alternates(self) -> bool:
        """Whether the groups were logged side by side."""
        return self.switches >= _ALTERNATING * self.lesser

    @property
    def is_steady(self) -> bool:
        """Whether the lesser groups report at a pace of their own, as no flickering state does."""
        gaps, groups = self._within(self.time)
        gaps = gaps[groups != self.sizes.argmax()]
        usual = np.median(gaps) if len(gaps) else 0
        return bool(usual and (np.abs(gaps - usual) <= usual / 4).mean() >= _STEADY)

    @property
    def zigzags(self) -> bool:
        """Whether the values go to and fro between the groups, far more than within them."""
        return bool(self.travel_within < np.abs(np.diff(self.values)).sum() / 2)

    @property
    def differs(self) -> bool:
        """Whether the groups have different means."""
        centred = self.values - self.values.mean()
        between = np.bincount(self.groups, centred) ** 2 / np.maximum(self.sizes, 1)
        return bool(between.sum() > _RUN_APART * (centred @ centred))

    @property
    def travel_within(self) -> float:
        return float(np.abs(self._within(self.values)[0]).sum())

    def _within(self, values: Floats) -> tuple[Floats, NDArray[np.int32]]:
        """The steps from each value to the next of its group, and that group."""
        order = np.argsort(self.groups, kind="stable")
        same = np.diff(self.groups[order]) == 0
        return np.diff(values[order])[same], self.groups[order][1:][same]


def check_one_plant(
    cells: Cells, found: Mapping[str, Found], time: Floats, roles: Roles, *, dated: bool
) -> None:
    """Refuses a file that holds several plants, and warns of one that may."""
    if cells.groups.pooled:
        return
    doubts = []
    for grouping in cells.groups.groupings.values():
        if grouping.overflows or len(grouping.names) < 3:
            continue
        splits = {
            name: _Split(time[at], values, grouping.of(at))
            for name, (at, values) in found.items()
            if name in (*roles.setpoints, *roles.readings)
        }
        divided = [each for each in splits.values() if each.is_divided]
        if not divided:
            continue
        is_block = grouping.label == BLOCK
        alternating = [] if names_a_state(grouping.label) else [s for s in divided if s.alternates]
        abreast = [each for each in alternating if each.is_steady]
        # The steps of a sweep alternate too, but each of them has one setpoint.
        moves = any(splits[name].travel_within for name in roles.setpoints)
        proven = dated if is_block else moves and any(each.zigzags for each in abreast)
        if names_a_plant(grouping.label) or (abreast and proven):
            raise DataError(f"it holds several plants, {_choice(grouping, divided[0])}")
        apart = grouping.worded and _levels_differ(splits[roles.readings[0]], found, time, roles)
        mixed = abreast or any(each.zigzags for each in alternating)
        if apart or (mixed and (grouping.worded or is_block)):
            doubts.append(f"it may hold several plants or modes, {_choice(grouping, divided[0])}")
            # Groups that were run alike, or that are a condition, lend the setpoints no effect.
            run_apart = any(splits[n].is_divided and splits[n].differs for n in roles.setpoints)
            cells.ledger.may_be_pooled |= run_apart and grouping.label not in roles.context
    if not doubts and dated and (sign := _sign_of_unnamed_plants(found, time, roles)):
        doubts.append(
            f"{sign}, so it may hold several plants; keep the rows of one, "
            f'or say with --where "{BLOCK}={ALL}" that they are one'
        )
        cells.ledger.may_be_pooled = True
    cells.ledger.warnings += doubts[:1]


def _sign_of_unnamed_plants(found: Mapping[str, Found], time: Floats, roles: Roles) -> str | None:
    if _begins_again(found[roles.readings[0]], time):
        return "its times begin again with other readings"
    if _share_their_times(found, time, roles):
        return "it has several readings for each time, which go to and fro"
    return None


def _choice(grouping: Grouping, split: _Split) -> str:
    label, names = grouping.label, [grouping.names[each] for each in np.flatnonzero(split.sizes)]
    by = "in blocks of their own" if label == BLOCK else f"told apart by {label!r}"
    return (
        f'{by} ({listed(names, ", ")}); choose one with --where "{label}={names[0]}", '
        f'or say with --where "{label}={ALL}" that they are one'
    )


def _begins_again(reading: Found, time: Floats) -> bool:
    """As when the logs of several plants were put end to end, without their headers."""
    at, values = reading
    passes = np.cumsum(np.diff(time[at], prepend=np.inf) < 0, dtype=np.int32)
    if not 1 < passes[-1] <= len(at) / _STAY:
        return False
    split = _Split(time[at], values, passes)
    return split.is_divided and split.alternates and split.is_steady and split.zigzags


def _share_their_times(found: Mapping[str, Found], time: Floats, roles: Roles) -> bool:
    """As when a logger polls several plants in turn, and does not write their names."""

    def by_turn(name: str) -> _Split:
        at, values = found[name]
        order = np.argsort(time[at], kind="stable")
        moments, rows = time[at[order]], np.arange(len(at))
        begins = np.diff(moments, prepend=-np.inf) > np.ptp(moments) / len(at) * _BURST
        turns = rows - np.maximum.accumulate(rows * begins) + 1
        return _Split(moments, values[order], turns.astype(np.int32))

    split = by_turn(roles.readings[0])
    if not (split.is_divided and split.alternates and split.is_steady and split.zigzags):
        return False
    # The steps of a sweep take turns too, but each of them has one setpoint.
    turns = [by_turn(name) for name in roles.setpoints]
    return any(each.is_divided and each.travel_within for each in turns)


def _levels_differ(split: _Split, found: Mapping[str, Found], time: Floats, roles: Roles) -> bool:
    """Whether the groups explain most of what the setpoints and the conditions leave open."""
    lasting = split.is_divided and split.switches * _STAY <= len(split.time)
    if not lasting or split.count > _MOST_LEVELS:
        return False
    kept = slice(None, None, len(split.time) // _FITTED_ROWS + 1)
    moments, readings, groups = split.time[kept], split.values[kept], split.groups[kept]
    inputs = [_in_force(found[n], time, moments) for n in (*roles.setpoints, *roles.context)]
    surface = [each**power for each in inputs for power in (1, 2)]
    levels = [(groups == each).astype(float) for each in np.unique(groups)]
    level = [np.ones(len(groups))]
    whole, pooled, apart = (
        _unexplained(readings, terms) for terms in (level, surface + level, surface + levels)
    )
    return whole / 100 < pooled and apart < pooled / 2


def _in_force(series: Found, time: Floats, moments: Floats) -> Floats:
    """The latest value at each moment, on a scale of about one."""
    at, values = series
    order = np.argsort(time[at], kind="stable")
    order = order[~np.isnan(values[order])]
    latest = np.maximum(np.searchsorted(time[at[order]], moments, side="right") - 1, 0)
    held = values[order][latest] if len(order) else np.zeros(len(moments))
    centred: Floats = held - np.median(held)
    return centred / (np.abs(centred).max() or 1)


def _unexplained(readings: Floats, terms: Sequence[Floats]) -> float:
    design, scaled = np.column_stack(terms), readings / (np.abs(readings).max() or 1)
    return float(np.square(scaled - design @ np.linalg.lstsq(design, scaled, rcond=None)[0]).sum())
