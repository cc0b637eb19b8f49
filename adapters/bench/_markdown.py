"""Tables as Markdown, padded so that they read in a terminal too."""

from collections.abc import Iterator, Sequence
from math import floor, log10

from alspt_stream.adapters.bench._statistics import Ranking
from alspt_stream.adapters.bench._tables import MEASURE_TITLES, SHARES, Figure, Table


def pipe_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    texts = [[cell.replace("|", r"\|") for cell in row] for row in (header, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*texts, strict=True)]
    texts.insert(1, ["-" * width for width in widths])
    padded = ([cell.ljust(w) for cell, w in zip(row, widths, strict=True)] for row in texts)
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def table_blocks(table: Table) -> Iterator[str]:
    yield f"## {table.title}"
    for index, measure in enumerate(table.measures):
        rows = [
            [method, *(_figure(row.get(cell), spread=not index) for cell in table.cells)]
            for method, row in table.rows(measure).items()
        ]
        if not index:
            rows.append(["runs", *(str(cell["runs"]) for cell in table.cells.values())])
        yield pipe_table([MEASURE_TITLES[measure], *table.cells], rows)
    if table.ranking:
        yield from _ranking(table.ranking)
    if table.findings:
        yield "\n".join(f"- {finding}" for finding in table.findings)


def _figure(figure: Figure | None, *, spread: bool) -> str:
    if figure is None:
        return "–"
    mean = figure.mean
    magnitude = floor(log10(abs(mean))) if mean else 0
    form = ".2e" if magnitude < -3 else f".{max(0, 2 - magnitude)}f"
    if figure.measure in ("breach_rate", "gain_share", "travel"):
        form = "z.1%"
    elif figure.measure in SHARES:
        form = "z.2f"
    elif figure.quoted:
        # No more digits than were published.
        form = ".2f" if mean < 1 else "g"
    text = f"{mean:{form}}"
    if spread and figure.deviation is not None:
        text += f" ± {figure.deviation:{form}}"
    return f"{text} {figure.letters}".rstrip()


def _ranking(ranking: Ranking) -> Iterator[str]:
    friedman = "" if ranking.p is None else f" (Friedman, p = {ranking.p:.2g})"
    yield f"Ranks over the {ranking.cells} cells{friedman}:"
    against_best = {pair.second: f"{pair.p:.2g}" for pair in ranking.pairs}
    yield pipe_table(
        ["Method", "Mean rank", "p against the first (Wilcoxon, Holm)"],
        [[m, f"{rank:.2f}", against_best.get(m, "–")] for m, rank in ranking.mean_ranks.items()],
    )
