"""A run in words: the opening sentences, the key figures and the tables."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from alspt_stream import Gain
from alspt_stream.adapters.report._axes import DATE, Axis, times_of, when, zone_name
from alspt_stream.adapters.report._charts import (
    baseline_in_words,
    failures,
    final_optima,
    losses,
    noticed_changes,
)
from alspt_stream.adapters.report._phrases import response_in_words
from alspt_stream.adapters.report._run import Floats, Run
from alspt_stream.adapters.report._saving import (
    THE_READING,
    THE_START,
    THE_USUAL,
    Terms,
    no_saving,
    saving,
)
from alspt_stream.adapters.report._words import (
    MOST_NAMED,
    count,
    duration,
    listing,
    named,
    number,
    plural,
    share,
    with_unit,
)

MOST_LISTED_OPTIMA = 20
_PURPOSES = {
    "start": "the start",
    "probe": "probing near the best",
    "recheck": "checking for change",
    "explore": "exploring elsewhere",
    "move": "on the way",
    "observed": "observed only",
}


class Figure(NamedTuple):
    value: str
    label: str
    style: str = ""


class Listing(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left_out: int


def period(run: Run) -> str | None:
    if (times := times_of(run)) is None:
        return None
    first, last, day = when(run, times.min()), when(run, times.max()), when(run, times.min(), DATE)
    return f"{first} to {last.removeprefix(f'{day} ')} {zone_name(run)}"


def headline(run: Run) -> str:
    """What the run gained, which is the first thing that its owner asks."""
    if not len(run.readings):
        return "No reading has been told yet."
    if run.gain:
        return saving(run.gain, _terms(run)).sentences
    if (exact := _exact_gain(run)) is not None:
        verb = "gained" if exact >= 0 else "lost"
        return f"Against {run.gain_against}, it {verb} {_mean(run, abs(exact))} a reading."
    if run.gain_against not in (THE_START, THE_USUAL):
        return f"No gain against {run.gain_against} can be claimed."
    if _only_advised(run):
        return _promise(run)
    has_baseline = bool(run.gain_withheld) or "baseline" in run.purposes
    return no_saving(_terms(run), has_baseline=has_baseline, reason=run.gain_withheld)


def sentences(run: Run) -> list[str]:
    if not len(run.readings):
        return []
    told = (_opening, _outcome, _response, _changes, _truth, _trouble, _rests)
    return [sentence for tell in told if (sentence := tell(run))]


def figures(run: Run) -> list[Figure]:
    found = []
    if run.gain:
        found.append(gain_figure(run.gain, _terms(run)))
    if (exact := _exact_gain(run)) is not None:
        found.append(Figure(_mean(run, exact), "true gain"))
    if run.best_values is not None and len(run.readings):
        found.append(
            Figure(value_in_words(run, run.best_values[-1]), "expected at best, at the end")
        )
    if (loss := losses(run)) is not None:
        found.append(Figure(_mean(run, float(np.nanmean(loss))), "mean loss"))
    breaches = len(run.breaches) + run.breaches_between
    counts = len(run.readings), len(noticed_changes(run)), len(failures(run)), breaches
    return found + count_figures(*counts)


def gain_figure(gain: Gain, terms: Terms) -> Figure:
    value, interval, *_ = saving(gain, terms)
    tone = "good" if gain.low > 0 else "alarming" if gain.high < 0 else ""
    return Figure(value, f"gain, {interval}", f"wide {tone}")


def count_figures(readings: int, changes: int, failed: int, breaches: int) -> list[Figure]:
    return [
        Figure(f"{readings:,}", plural(readings, "reading")),
        Figure(f"{changes:,}", f"{plural(changes, 'change')} noticed"),
        Figure(f"{failed:,}", plural(failed, "failed reading")),
        Figure(f"{breaches:,}", plural(breaches, "breach"), "alarming" if breaches else ""),
    ]


def purposes(run: Run) -> list[tuple[str, int, float, str]]:
    """Each purpose with its count of readings, and their share as a number and in words."""
    total = len(run.purposes)
    counts = Counter(run.purposes).most_common()
    words = _PURPOSES | {"baseline": baseline_in_words(run)}
    return [
        (words.get(name, str(name)), times, times / total, share(times / total))
        for name, times in counts
    ]


def optima(run: Run) -> Listing:
    axis = Axis.around(run.readings)
    rows = [
        [
            str(rank),
            axis.format(value) + (f" ± {number(spread, resolution=spread / 10)}" if spread else ""),
            *_coordinates(run, x),
        ]
        for rank, (x, value, spread) in enumerate(final_optima(run)[:MOST_LISTED_OPTIMA], 1)
    ]
    return Listing(["", run.objective, *run.params], rows, len(run.optima) - len(rows))


def _opening(run: Run) -> str:
    aim = "high" if run.direction == "maximize" else "low"
    names = list(run.params)
    tuned = listing(names) if len(names) <= MOST_NAMED else count(len(names), "parameter")
    times = times_of(run)
    lasting = "" if times is None or np.ptp(times) < 1 else f" in {duration(np.ptp(times))}"
    over = count(len(run.readings), "reading")
    verb = "advised on" if _only_advised(run) else "tuned"
    words = f"This run {verb} {tuned} to keep {_subject(run)} {aim}, over {over}{lasting}."
    if 0 < (observed := Counter(run.purposes)["observed"]) < len(run.readings):
        words += f" For {observed:,} of them it only watched and advised."
    return words


def _only_advised(run: Run) -> bool:
    return set(run.purposes) == {"observed"}


def _promise(run: Run) -> str:
    """What the advice was expected to give, against what the plant gave meanwhile."""
    words = "It only gave advice, so no gain was measured."
    if (expected := _mean_gain(run, run.best_values, run.readings)) is None or expected <= 0:
        return words
    return f"{words} It expected its advice to gain {_mean(run, expected)} a reading."


def _outcome(run: Run) -> str | None:
    if run.best_values is None or run.best_setpoints is None:
        return None
    if np.isnan(run.best_values[-1]):
        return "It ended without a best setpoint."
    return (
        f"It ended with its best at {setpoint_in_words(run, run.best_setpoints[-1])}, "
        f"where it expects {_subject(run)} to be {value_in_words(run, run.best_values[-1])}."
    )


def _response(run: Run) -> str | None:
    if run.response_time is None or run.timed is None:
        return None
    return f"{response_in_words(run.response_time, timed=run.timed)}."


def _changes(run: Run) -> str:
    words, rows = "It noticed no sudden change.", noticed_changes(run)
    if rows:
        last = f"{'the last ' if len(rows) > 1 else ''}at reading {rows[-1] + run.first_step:,}"
        words = f"It noticed {count(len(rows), 'change')}, {last}."
    reported = len(run.reported_changes)
    return f"{words} It was told of {count(reported, 'change')}." if reported else words


def _truth(run: Run) -> str | None:
    if run.true_values is None or np.isnan(run.true_values[-1]):
        return None
    sentence = f"The true optimum ended at {value_in_words(run, run.true_values[-1])}"
    if (loss := losses(run)) is not None:
        missed = _mean(run, float(np.nanmean(loss)))
        sentence += f", and the setpoints applied missed it by {missed} on average"
    return f"{sentence}."


def _trouble(run: Run) -> str:
    failed, breaches, total = len(failures(run)), len(run.breaches), len(run.readings)
    if failed == total:
        first = "Every reading failed"
    else:
        first = f"In all, {count(failed, 'reading')} failed" if failed else "No reading failed"
    if not (breaches or run.breaches_between):
        return f"{first}, and no limit was breached."
    some = f"{count(breaches, 'reading')} ({share(breaches / total)})" if breaches else "no reading"
    words = f"{first}, and {some} breached a limit."
    if run.breaches_between:
        words += f" Between the readings, it saw {count(run.breaches_between, 'breach')}."
    return words


def _rests(run: Run) -> str | None:
    spent: defaultdict[str, float] = defaultdict(float)
    for state, first, last in run.rests:
        spent[state] += last - first
    parts = [f"{duration(seconds)} {state}" for state, seconds in spent.items()]
    return f"It spent {listing(parts)}, and took no trials then." if parts else None


def _subject(run: Run) -> str:
    return THE_READING if run.objective == Run.objective else run.objective


def _terms(run: Run) -> Terms:
    unit, is_modelled = run.unit(run.objective), run.logged_readings is not None
    return Terms(run.direction, unit, _subject(run), run.gain_against, run.timed, is_modelled)


def _exact_gain(run: Run) -> float | None:
    """The gain without noise, where a simulator knows it."""
    return _mean_gain(run, run.exact_values, run.start_values)


def _mean_gain(run: Run, ours: Floats | None, other: Floats | None) -> float | None:
    if ours is None or other is None:
        return None
    gains = (ours - other) * (1 if run.direction == "maximize" else -1)
    return None if np.isnan(gains).all() else float(np.nanmean(gains))


def _mean(run: Run, mean: float) -> str:
    return with_unit(number(mean, resolution=abs(mean) / 100), run.unit(run.objective))


def value_in_words(run: Run, value: float, axis: Axis | None = None) -> str:
    text = (axis or Axis.around(run.readings)).format(value)
    return with_unit(text, run.unit(run.objective))


def setpoint_in_words(run: Run, x: Iterable[float]) -> str:
    return named(dict(zip(run.params, _coordinates(run, x), strict=True)))


def _coordinates(run: Run, x: Iterable[float]) -> list[str]:
    return [
        with_unit(Axis.of_param(param).format(value), run.unit(name))
        for (name, param), value in zip(run.params.items(), x, strict=True)
    ]
