"""The rank tests of section 4.3 of the paper, with Holm's correction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from alspt_stream.adapters._extras import needs_extra

with needs_extra("bench"):
    # Its stats module loads at first use, which spares the worker processes.
    import scipy

SIGNIFICANCE = 0.05

Samples = Mapping[str, Sequence[float]]


@dataclass(frozen=True)
class Pair:
    first: str
    second: str
    #: After Holm's correction.
    p: float


@dataclass(frozen=True)
class CellTest:
    """Kruskal-Wallis over the methods' runs in one cell, then Mann-Whitney for each pair."""

    p: float
    pairs: list[Pair]
    #: Methods that share no letter differ significantly.
    letters: dict[str, str]


@dataclass(frozen=True)
class Ranking:
    """Friedman over the methods' means in every cell, then Wilcoxon of the best against each."""

    cells: int
    #: None for two methods, where Wilcoxon's test alone decides.
    p: float | None
    #: Best first.
    mean_ranks: dict[str, float]
    pairs: list[Pair]


def holm(p_values: Sequence[float]) -> list[float]:
    adjusted, floor = [1.0] * len(p_values), 0.0
    for rank, index in enumerate(np.argsort(p_values)):
        floor = max(floor, (len(p_values) - rank) * p_values[index])
        adjusted[index] = min(1.0, floor)
    return adjusted


def compare_runs(samples: Samples) -> CellTest:
    """Letters are handed out in the order of `samples`."""
    names = list(combinations(samples, 2))
    if _all_equal(samples):
        p, raw = 1.0, [1.0] * len(names)
    else:
        p = float(scipy.stats.kruskal(*samples.values()).pvalue)
        raw = [_mann_whitney(samples[a], samples[b]) for a, b in names]
    pairs = _corrected(names, raw)
    distinct = [pair for pair in pairs if max(p, pair.p) < SIGNIFICANCE]
    return CellTest(p, pairs, _letters(list(samples), distinct))


def rank_methods(means: Samples) -> Ranking:
    """`means` has each method's figure in every cell, and less is better."""
    ranks = scipy.stats.rankdata(list(means.values()), axis=0).mean(axis=1).tolist()
    mean_ranks = dict(sorted(zip(means, ranks, strict=True), key=lambda item: item[1]))
    best, *others = mean_ranks
    p = None
    if len(means) > 2:
        tied = not np.ptp(list(means.values()), axis=0).any()
        p = 1.0 if tied else float(scipy.stats.friedmanchisquare(*means.values()).pvalue)
    raw = [wilcoxon(means[best], means[other]) for other in others]
    return Ranking(len(means[best]), p, mean_ranks, _corrected([(best, o) for o in others], raw))


def wilcoxon(first: Sequence[float], second: Sequence[float]) -> float:
    """The two-sided p-value for matched figures."""
    differences = np.subtract(first, second)
    differences = differences[differences != 0]
    return float(scipy.stats.wilcoxon(differences).pvalue) if differences.size else 1.0


def _mann_whitney(first: Sequence[float], second: Sequence[float]) -> float:
    if len({*first, *second}) == 1:
        return 1.0
    return float(scipy.stats.mannwhitneyu(first, second).pvalue)


def _all_equal(samples: Samples) -> bool:
    return len({value for sample in samples.values() for value in sample}) == 1


def _corrected(names: Sequence[tuple[str, str]], raw: Sequence[float]) -> list[Pair]:
    return [Pair(*pair, p) for pair, p in zip(names, holm(raw), strict=True)]


def _letters(names: list[str], distinct: Sequence[Pair]) -> dict[str, str]:
    """One letter for each largest group of methods with no distinct pair in it."""
    groups = {frozenset(names)}
    for pair in distinct:
        both = {pair.first, pair.second}
        split = {group - {name} for group in groups if both <= group for name in both}
        groups = split | {group for group in groups if not both <= group}
        groups = {group for group in groups if not any(group < other for other in groups)}
    ordered = sorted(groups, key=lambda group: sorted(map(names.index, group)))
    symbols = [chr(ord("a") + index) for index in range(len(ordered))]
    return {
        name: "".join(s for s, group in zip(symbols, ordered, strict=True) if name in group)
        for name in names
    }
