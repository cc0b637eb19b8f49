"""The questions that each table is there to answer, answered from its figures."""

from collections.abc import Iterator, Mapping
from statistics import fmean, geometric_mean

from alspt_stream.adapters.bench._baselines import BASELINES
from alspt_stream.adapters.bench._runs import EARLY_READINGS
from alspt_stream.adapters.bench._statistics import wilcoxon
from alspt_stream.adapters.bench._suites import HELD_OUT
from alspt_stream.adapters.bench._tables import Figure, Table

Rows = Mapping[str, Mapping[str, Figure]]

_RIVALS = ("paper", "ALSPT (quoted)", "GI-AMPPSO (quoted)")


def findings(table: Table) -> list[str]:
    rows = table.rows(table.measures[0])
    if table.name == "4":
        return list(_on_orders(rows))
    if table.name == "6":
        return list(_on_precision(rows))
    if table.measures[0] == "saving_share":
        return [_on_sites(table, method) for method in rows]
    if table.measures[0] == "gain_share":
        return [_on_tuned_sites(method, row) for method, row in rows.items()]
    if table.name in ("live", HELD_OUT):
        return list(_on_plants(table, rows))
    return [
        _against(method, row, rival, {cell: figure.mean for cell, figure in rows[rival].items()})
        for method, row in rows.items()
        for rival in _RIVALS
        if rival in rows and rival != method and not any(f.quoted for f in row.values())
    ]


def _on_orders(rows: Rows) -> Iterator[str]:
    if not {"NPT", "PTC", "PTF", "PTC+F"} <= rows.keys():
        return
    beaten = sum(
        all(rows[order][cell].mean < figure.mean for order in ("PTC", "PTF", "PTC+F"))
        for cell, figure in rows["NPT"].items()
    )
    yield f"Every prioritised order beats NPT in {beaten} of {len(rows['NPT'])} cells."
    for cell in ("s=1", "s=6"):
        if cell in rows["PTC"]:
            current, former = rows["PTC"][cell], rows["PTF"][cell]
            verb = "beats" if current.mean < former.mean else "does not beat"
            p = wilcoxon(current.values, former.values)
            yield f"At {cell} PTC {verb} PTF (Wilcoxon over the same landscapes, p = {p:.2g})."


def _on_precision(rows: Rows) -> Iterator[str]:
    if {"FR_lb", "FR_ub", "AR"} <= rows.keys():
        fixed = {cell: min(rows[m][cell].mean for m in ("FR_lb", "FR_ub")) for cell in rows["AR"]}
        yield _against("AR", rows["AR"], "the better fixed precision", fixed)


def _on_plants(table: Table, rows: Rows) -> Iterator[str]:
    methods = next(iter(table.cells.values()))["methods"]
    peers = [label for label, method in methods.items() if method["name"] in BASELINES]
    if peers:
        best = {cell: min(rows[peer][cell].mean for peer in peers) for cell in table.cells}
        for method in (label for label in methods if label not in peers):
            yield _against(method, rows[method], "each plant's best tuned peer", best)


def _on_sites(table: Table, method: str) -> str:
    share, early, worst, breaches = (
        [figure.mean for figure in table.rows(measure).get(method, {}).values()]
        for measure in ("saving_share", "early_share", "worst_share", "breach_rate")
    )
    at_first = f", {fmean(early):z.2f} in the first {EARLY_READINGS} readings" if early else ""
    return (
        f"{method} takes a mean share of {fmean(share):z.2f}{at_first}, {min(share):z.2f} on its "
        f"worst site and {min(worst):z.2f} in its worst run. Its highest breach rate is "
        f"{max(breaches):.1%}."
    )


def _on_tuned_sites(method: str, row: Mapping[str, Figure]) -> str:
    gains = [figure.mean for figure in row.values()]
    return (
        f"{method} gains {fmean(gains):z.1%} on average, and {min(gains):z.1%} on its worst site."
    )


def _against(method: str, row: Mapping[str, Figure], rival: str, bars: Mapping[str, float]) -> str:
    # The floor keeps a perfect score from dividing by zero.
    ratios = {cell: max(row[cell].mean, 1e-300) / max(bar, 1e-300) for cell, bar in bars.items()}
    wins = sum(ratio < 1 for ratio in ratios.values())
    listed = ", ".join(f"{cell} {ratio:.2f}" for cell, ratio in ratios.items())
    cells = "cell" if len(ratios) == 1 else "cells"
    return (
        f"{method} beats {rival} in {wins} of {len(ratios)} {cells}. Ratio: geometric mean "
        f"{geometric_mean(ratios.values()):.2f}, worst {max(ratios.values()):.2f} ({listed})."
    )
