"""Decides which series of a table each wanted name is read from."""

from collections.abc import Collection
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from alspt_stream import DataError
from alspt_stream.adapters.tables._align import Roles
from alspt_stream.adapters.tables._cells import Cells, CellSeries
from alspt_stream.adapters.tables._names import (
    Match,
    closest,
    listed,
    locate,
    match,
    missing,
    plain,
)

_SLIP = 0.1  # a spelling this rare beside another is a slip, and not a series of its own


def choose_series(cells: Cells) -> dict[str, dict[str, CellSeries]]:
    """Each name's series by label: the closest, and any that only respell it."""
    notes, asked = cells.ledger.notes, set(chain.from_iterable(cells.wanted.values()))
    kept = {label: series for label, series in cells.series.items() if series}
    usual: dict[str, str] = {}
    slips = set()
    for label in sorted(kept, key=lambda label: -len(kept[label].rows)):
        first = usual.setdefault(plain(label), label)
        if label != first and label not in asked and _is_respelling(kept[label], kept[first]):
            slips.add(label)
    labels = [label for label in kept if label not in slips]
    states = [label for label in labels if label not in cells.attributes]
    best = {}
    for name, spellings in cells.wanted.items():
        if not closest(spellings, labels):
            raise missing(spellings[-1], cells.series, name)
        among = states if closest(spellings, states) else labels
        if cells.owners and len(closest(spellings, among)) > 1:
            rivals = [among[place] for place in closest(spellings, among)]
            raise DataError(
                f"{name!r} could be {listed(rivals, ' or ')}; say which with "
                f'--column "{name}={rivals[0]}", or choose one plant with '
                f'--where "{cells.owners[-1]}=VALUE"'
            )
        best[name] = among[locate({name: spellings}, among)[name]]
    chosen = {}
    for name, label in best.items():
        chosen[name] = {label: kept[label]}
        is_plain = match(name, label) in (Match.EXACT, Match.RESPELT, Match.WITH_UNIT)
        if not is_plain and not label.endswith(f"#{name}"):
            notes.append(f"{name!r} is read from {label.strip()!r}")
        for other, series in kept.items():
            if plain(other) != plain(label) or other in best.values():
                continue
            if _is_respelling(series, kept[label]):
                chosen[name][other] = series
                notes.append(f"{other!r} is read as {label!r}")
            else:
                notes.append(f"{other!r} is taken for another series than {label!r}")
    return chosen


def in_lesser_blocks(
    cells: Cells, chosen: dict[str, dict[str, CellSeries]], roles: Roles
) -> NDArray[np.bool_]:
    """The rows of blocks that lack a setpoint or a reading, if another block has every name.

    If none has, the blocks complete each other, and their series are joined by time.
    """

    def hold(names: Collection[str]) -> NDArray[np.bool_]:
        places = (block.places for block in cells.blocks)
        return np.array([p is None or all(chosen[n].keys() & p for n in names) for p in places])

    cells.joined |= not hold(chosen).any()
    usable = hold([*roles.setpoints, *roles.readings]) | cells.joined | cells.long
    lesser: NDArray[np.bool_] = ~usable[cells.block_of(np.arange(len(cells.stamps)))]
    cells.ledger.skip_lines("it is under another header", np.asarray(cells.lines)[lesser])
    return lesser


def _is_respelling(one: CellSeries, other: CellSeries) -> bool:
    """A slip here and there, or a new name from some row on. `P` beside `p` is neither."""
    few, many = sorted([one.rows, other.rows], key=len)
    return len(few) <= _SLIP * len(many) or few[-1] < many[0] or many[-1] < few[0]
