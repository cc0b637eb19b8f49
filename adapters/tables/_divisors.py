"""Applies a line of divisors, with which a controller logs 18.5 as 185."""

import numpy as np

from alspt_stream.adapters.tables._cells import Cells, CellSeries
from alspt_stream.adapters.tables._ledger import Ledger
from alspt_stream.adapters.tables._numbers import Floats, NumberStyle


def divided(
    cells: Cells, label: str, series: CellSeries, values: Floats, style: NumberStyle, ledger: Ledger
) -> Floats:
    """The values over the divisors that stand above them."""
    divisors, scales = np.ones(len(cells.blocks)), None
    for number, block in enumerate(cells.blocks):
        if block.scales and block.places and label in block.places:
            divisors[number] = block.scales.divisor(block.places[label], style)
            scales = block.scales
    by_row: Floats = divisors[cells.block_of(series.rows)] if scales else np.ones(0)
    scaled = by_row != 1
    if not scales or not scaled.any():
        return values
    word, has_decimals = scales.word, (values[scaled] % 1 > 0).any()
    if not scales.is_named:
        if not has_decimals:
            ledger.warnings.append(
                f"{label.strip()!r} is read as it stands, although a line of powers of ten may "
                "scale it; if it does, begin that line with 'Divisors' or 'Multipliers'"
            )
        return values
    if np.isnan(by_row).any():
        doubt = "it may mean to divide or to multiply; call the line 'Divisors' or 'Multipliers'"
    elif has_decimals:
        doubt = "its values have decimals, as if they were scaled already"
    else:
        shown = " or ".join(f"{each:g}" for each in np.unique(by_row[scaled]))
        ledger.notes.append(
            f"{label.strip()!r} is divided by {shown}, as its line of {word!r} says"
        )
        return values / by_row
    ledger.warnings.append(
        f"{label.strip()!r}: the line of {word!r} is not applied, because {doubt}"
    )
    return values
