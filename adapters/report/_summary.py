"""A run in words: the opening sentences, the key figures and the tables."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from alspt_stream.adapters.report._axes import LARGEST_DRAWN, Axis, times_of
from alspt_stream.adapters.report._charts import losses
from alspt_stream.adapters.report._run import Floats, Run
from alspt_stream.adapters.report._words import count, duration, listing, moment, number, share

MOST_NAMED_PARAMS = 6
MOST_LISTED_OPTIMA = 20
MOST_LISTED_MOMENTS = 200
LONGEST_PHRASE = 300
# With fewer readings than this, a tenth of them says little.
FEWEST_FOR_A_TREND = 50


class Figure(NamedTuple):
    value: str
    label: str
    alarming: bool = False


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left_out: int


def period(run: Run) -> str | None:
    if (times := times_of(run)) is None:
        return None
    first, last = moment(times.min()), moment(times.max())
    return f"{first} to {last.removeprefix(first[:11])} UTC"


def sentences(run: Run) -> list[str]:
    if not len(run.readings):
        return ["No reading has been told yet."]
    told = (_opening(run), _outcome(run), _trend(run), _changes(run), _truth(run), _trouble(run))
    return [sentence for sentence in told if sentence]


def figures(run: Run) -> list[Figure]:
    found = []
    if run.best_values is not None and len(run.readings):
        found.append(Figure(_value(run, run.best_values[-1]), "best at the end"))
    if (loss := losses(run)) is not None:
        found.append(Figure(_mean(loss), "mean loss"))
    failed = _failures(run)
    return [
        *found,
        Figure(f"{len(run.readings):,}", "readings"),
        Figure(f"{len(run.changes):,}", "changes noticed"),
        Figure(f"{failed:,}", "failed readings"),
        Figure(f"{len(run.breaches):,}", "limit breaches", alarming=len(run.breaches) > 0),
    ]


def purposes(run: Run) -> list[tuple[str, int, float, str]]:
    """Each purpose with its count of readings, and their share as a number and in words."""
    total = len(run.purposes)
    counts = Counter(run.purposes).most_common()
    return [(str(name), times, times / total, share(times / total)) for name, times in counts]


def optima(run: Run) -> Table:
    axis = Axis.around(run.readings)
    rows = [
        [
            str(rank),
            axis.format(optimum.value)
            + (f" ± {number(spread, resolution=spread / 10)}" if spread else ""),
            *_coordinates(run, optimum.x),
        ]
        for rank, optimum in enumerate(run.optima[:MOST_LISTED_OPTIMA], 1)
        for spread in [optimum.uncertainty]
    ]
    return Table(["", run.objective, *run.params], rows, len(run.optima) - len(rows))


def moments(run: Run) -> Table:
    """What happened, the latest first."""
    changes = sorted(run.changes)
    eras = list(zip(changes, [*changes[1:], len(run.readings)], strict=False))
    axis = Axis.around(run.readings)
    everything = [
        *run.moments,
        *((row, _change(run, axis, row, end), None) for row, end in eras[-MOST_LISTED_MOMENTS:]),
        *(
            (row, f"Limit breached at {_setpoint(run, run.setpoints[row])}", None)
            for row in sorted(run.breaches)[-MOST_LISTED_MOMENTS:]
        ),
    ]
    latest = sorted(everything, key=lambda item: item[0])[::-1][:MOST_LISTED_MOMENTS]
    times = times_of(run)
    rows = []
    for row, text, time in latest:
        nearest = min(row, len(run.readings) - 1)
        when = [] if times is None else [moment(times[nearest] if time is None else time)]
        rows.append([f"{nearest + run.first_step:,}", *when, text[:LONGEST_PHRASE]])
    header = ["reading", *([] if times is None else ["time (UTC)"]), "what happened"]
    total = len(run.moments) + len(run.changes) + len(run.breaches)
    return Table(header, rows, total - len(rows))


def _change(run: Run, axis: Axis, row: int, end: int) -> str:
    """A change, and what had been found by the time of the next one."""
    # The readings just before the next change was noticed may already belong to it.
    settled = row + (end - row) * 9 // 10
    if run.best_values is None or run.best_setpoints is None or np.isnan(run.best_values[settled]):
        return "Change noticed"
    value, place = run.best_values[settled], _setpoint(run, run.best_setpoints[settled])
    return f"Change noticed. The best then came to {axis.format(value)}, at {place}"


def _opening(run: Run) -> str:
    aim = "high" if run.direction == "maximize" else "low"
    names = list(run.params)
    tuned = listing(names) if len(names) <= MOST_NAMED_PARAMS else count(len(names), "parameter")
    times = times_of(run)
    lasting = "" if times is None or np.ptp(times) < 1 else f" in {duration(np.ptp(times))}"
    over = count(len(run.readings), "reading")
    return f"This run tuned {tuned} to keep {_subject(run)} {aim}, over {over}{lasting}."


def _outcome(run: Run) -> str | None:
    if run.best_values is None or run.best_setpoints is None:
        return None
    if np.isnan(run.best_values[-1]):
        return "It ended without a best setpoint."
    return (
        f"It ended with its best at {_setpoint(run, run.best_setpoints[-1])}, "
        f"where it expects {_subject(run)} to be {_value(run, run.best_values[-1])}."
    )


def _trend(run: Run) -> str | None:
    good = run.readings[~np.isnan(run.readings)]
    if len(good) < FEWEST_FOR_A_TREND:
        return None
    tenth = len(good) // 10
    first, last = (_value(run, _median(part)) for part in (good[:tenth], good[-tenth:]))
    return f"The median reading was {first} in the first tenth of the run, and {last} in the last."


def _changes(run: Run) -> str:
    if not len(run.changes):
        return "It noticed no sudden change."
    last = f"{'the last ' if len(run.changes) > 1 else ''}at reading"
    noticed = count(len(run.changes), "change")
    return f"It noticed {noticed}, {last} {max(run.changes) + run.first_step:,}."


def _truth(run: Run) -> str | None:
    if run.true_values is None or np.isnan(run.true_values[-1]):
        return None
    sentence = f"The true optimum ended at {_value(run, run.true_values[-1])}"
    if (loss := losses(run)) is not None:
        sentence += f", and the setpoints applied missed it by {_mean(loss)} on average"
    return f"{sentence}."


def _trouble(run: Run) -> str:
    failed, breaches = _failures(run), len(run.breaches)
    if failed == len(run.readings):
        first = "Every reading failed"
    else:
        first = f"In all, {count(failed, 'reading')} failed" if failed else "No reading failed"
    second = f"{count(breaches, 'trial')} breached a limit" if breaches else "no limit was breached"
    return f"{first}, and {second}."


def _subject(run: Run) -> str:
    return "the reading" if run.objective == Run.objective else run.objective


def _failures(run: Run) -> int:
    return int(np.isnan(run.readings).sum())


def _mean(loss: Floats) -> str:
    mean = float(np.nanmean(loss))
    return number(mean, resolution=abs(mean) / 100)


def _median(values: Floats) -> float:
    return float(np.median(values.clip(-LARGEST_DRAWN, LARGEST_DRAWN)))


def _value(run: Run, value: float) -> str:
    return Axis.around(run.readings).format(value)


def _coordinates(run: Run, x: Iterable[float]) -> list[str]:
    params = run.params.values()
    return [Axis.of_param(param).format(value) for param, value in zip(params, x, strict=True)]


def _setpoint(run: Run, x: Iterable[float]) -> str:
    pairs = zip(run.params, _coordinates(run, x), strict=True)
    named = [f"{name}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{value}" for name, value in pairs]
    if len(named) > MOST_NAMED_PARAMS:
        named[MOST_NAMED_PARAMS - 1 :] = [f"{len(named) - MOST_NAMED_PARAMS + 1} more"]
    return listing(named)
