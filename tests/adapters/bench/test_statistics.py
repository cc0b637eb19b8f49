from math import exp

import pytest

from alspt_stream.adapters.bench._findings import findings
from alspt_stream.adapters.bench._statistics import compare_runs, holm, rank_methods
from alspt_stream.adapters.bench._tables import Figure, Table


def test_holm_steps_down_and_never_falls():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == [1, 1]


def test_separate_samples_get_the_exact_p_values():
    test = compare_runs({"low": range(5), "middle": range(10, 15), "high": range(20, 25)})
    # H is 12.5, with two degrees of freedom; 2 of the 252 orders of ten runs are as extreme.
    assert test.p == pytest.approx(exp(-12.5 / 2))
    assert [pair.p for pair in test.pairs] == pytest.approx([3 * 2 / 252] * 3)
    assert test.letters == {"low": "a", "middle": "b", "high": "c"}


def test_a_method_between_two_that_differ_shares_a_letter_with_each():
    samples = {"low": range(0, 20), "middle": range(4, 24), "high": range(8, 28)}
    assert compare_runs(samples).letters == {"low": "a", "middle": "ab", "high": "b"}


def test_equal_figures_do_not_differ():
    assert set(compare_runs({"a": [1, 1], "b": [1, 1], "c": [1, 2]}).letters.values()) == {"a"}
    assert compare_runs({"a": [1, 1], "b": [1, 1]}).p == 1
    ranking = rank_methods({name: [1, 2] for name in "abc"})
    assert (ranking.p, [pair.p for pair in ranking.pairs]) == (1, [1, 1])


def test_ranks_over_cells():
    cells = range(1, 8)
    means = {name: [factor * n for n in cells] for name, factor in [("c", 3), ("a", 1), ("b", 2)]}
    ranking = rank_methods(means)
    assert list(ranking.mean_ranks.items()) == [("a", 1), ("b", 2), ("c", 3)]
    # Friedman's statistic is 14; 2 of the 128 patterns of seven signs are as extreme.
    assert ranking.p == pytest.approx(exp(-14 / 2))
    assert [pair.p for pair in ranking.pairs] == pytest.approx([2 * 2 / 128] * 2)


def test_findings_say_so_when_the_papers_do_not_show():
    means = {"NPT": (1.0, 0.1), "PTC": (0.6, 1.5), "PTF": (0.5, 1.6), "PTC+F": (0.4, 1.0)}
    figures = [
        Figure("offline_error", method, cell, mean, 0.0, values=[mean, mean])
        for method, row in means.items()
        for cell, mean in zip(("s=1", "s=6"), row, strict=True)
    ]
    npt, low, high = findings(Table("4", "", {}, figures, {}, None))
    assert "in 1 of 2 cells" in npt
    assert "PTC does not beat PTF" in low and "PTC beats PTF" in high
