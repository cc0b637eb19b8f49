"""The charts of a run, as data for the page's template."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alspt_stream import Choice, Param
from alspt_stream.adapters.report import _shapes as shapes
from alspt_stream.adapters.report._axes import Axis, Tick, Timeline
from alspt_stream.adapters.report._run import Floats, Run
from alspt_stream.adapters.report._saving import THE_START, THE_USUAL
from alspt_stream.adapters.report._schedule import Curve
from alspt_stream.adapters.report._shapes import Shape
from alspt_stream.adapters.report._thresholds import rules_in_words, thresholds
from alspt_stream.adapters.report._words import count, number, quantities, setting

# About two pixels a column on a desktop. With many parameters each gets fewer, to bound the file.
MOST_COLUMNS, COLUMNS_IN_ALL, FEWEST_COLUMNS = 480, 10_000, 40
# More changes than this are marked along the top edge only, or their lines would hide the data.
MOST_FULL_MARKS = 40
MOST_PINNED_OPTIMA = 9
MOST_SCHEDULE_CHARTS, MOST_SCHEDULE_DOTS = 48, 600
# A limit more than this many spans away from its sensor's values would flatten them.
FARTHEST_LEVEL = 10


class Pin(NamedTuple):
    style: str
    x: float
    y: float
    label: str
    hint: str


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str
    unit: str = ""
    subtitle: str = ""
    x_title: str
    x_ticks: Sequence[Tick]
    y_ticks: Sequence[Tick]
    shapes: Sequence[Shape]
    pins: Sequence[Pin] = ()
    legend: Sequence[tuple[str, str]] = ()
    histogram: str = ""
    caption: str = ""
    readouts: Sequence[str] = ()
    """What the pointer shows over each column of the timeline."""


def timeline_of(run: Run, *, numbered: bool = True) -> Timeline:
    series = len(run.params) + len(run.context) + len(run.sensors)
    columns = min(MOST_COLUMNS, max(COLUMNS_IN_ALL // series, FEWEST_COLUMNS))
    return Timeline(run, columns, numbered=numbered)


def value_chart(run: Run, timeline: Timeline) -> Chart:
    lines = {
        "logged operation": run.logged_readings,
        THE_USUAL if run.gain_against == THE_USUAL else THE_START: run.start_values,
        "true optimum": run.true_values,
        "best": run.best_values,
    }
    axis = Axis.around(run.readings, *lines.values())
    chart = _over_time(run, timeline, axis, run.objective, "reading", run.readings, lines, ticks=8)
    legend = dict(chart.legend)
    if "best" in legend:
        legend["best"] = "expected at the best setpoint"
    return replace(chart, legend=list(legend.items()))


def loss_chart(run: Run, timeline: Timeline) -> Chart | None:
    if (loss := losses(run)) is None:
        return None
    axis = Axis.around(loss, np.zeros(1))
    return _over_time(run, timeline, axis, "loss", "loss", loss, {})


def losses(run: Run) -> Floats | None:
    """How far short of the true optimum each setpoint fell, where both values are known."""
    if run.true_values is None or run.exact_values is None:
        return None
    shortfall = (run.true_values - run.exact_values) * (1 if run.direction == "maximize" else -1)
    return None if np.isnan(shortfall).all() else shortfall


def failures(run: Run) -> list[int]:
    """The rows without a reading. A trial that a breach cut short is a breach, and no failure."""
    empty = set(np.flatnonzero(np.isnan(run.readings)).tolist()).difference(
        run.breaches, run.awaited
    )
    return sorted(row for row in empty if row >= run.superseded)


def noticed_changes(run: Run) -> list[int]:
    """The rows at which the optimizer found a change by itself."""
    return sorted((Counter(run.changes) - Counter(run.reported_changes)).elements())


def baseline_in_words(run: Run) -> str:
    return f"baseline, at {THE_USUAL if run.gain_against == THE_USUAL else 'the start'}"


def path_charts(run: Run, timeline: Timeline) -> list[Chart]:
    charts = []
    sources = {
        "logged operation": run.logged_setpoints,
        THE_USUAL: run.usual_setpoints,
        "true optimum": run.true_setpoints,
        "best": run.best_setpoints,
    }
    for index, (name, param) in enumerate(run.params.items()):
        lines = {key: None if rows is None else rows[:, index] for key, rows in sources.items()}
        applied = run.setpoints[:, index]
        axis = Axis.of_param(param).reaching(applied).closer(applied, *lines.values())
        chart = _over_time(run, timeline, axis, name, "applied", applied, lines)
        charts.append(replace(chart, subtitle=_allowed(param)))
    return charts


def _allowed(param: Param | Choice) -> str:
    if isinstance(param, Choice):
        return f"one of {', '.join(map(setting, param.values))}"
    return f"allowed from {number(param.low)} to {number(param.high)}"


def sensor_charts(run: Run, timeline: Timeline) -> list[Chart]:
    """Those with a limit or a guard come first. The others are left out if drawn elsewhere."""
    rules = {name: rules_in_words(run, name) for name in run.sensors}
    elsewhere = {run.objective, *run.context, *run.params}
    return [
        replace(_sensor_chart(run, timeline, name), subtitle=rules[name])
        for name in sorted(run.sensors, key=lambda name: not rules[name])
        if rules[name] or name not in elsewhere
    ]


def context_charts(run: Run, timeline: Timeline) -> list[Chart]:
    return [
        _over_time(run, timeline, Axis.around(values), name, "measured", values, {}, marked=False)
        for name, values in run.context.items()
    ]


def schedule_charts(run: Run) -> list[Chart]:
    """Each parameter against each condition, over the setpoints that were applied there."""
    pairs = [(curve, index) for curve in run.schedule for index in range(len(run.params))]
    return [_schedule_chart(run, curve, index) for curve, index in pairs[:MOST_SCHEDULE_CHARTS]]


def _sensor_chart(run: Run, timeline: Timeline, name: str) -> Chart:
    values, levels = run.sensors[name], thresholds(run, name)
    watched = run.watched.get(name, np.full(len(timeline.watched), np.nan))
    watched = np.where(np.isnan(timeline.watched), np.nan, watched)
    axis = Axis.around(values, watched)
    reach = FARTHEST_LEVEL * (axis.high - axis.low)
    levels = [each for each in levels if axis.low - reach < each.value < axis.high + reach]
    axis = axis.including([each.value for each in levels])
    # A breach is the value that a reader looks for, so it is no outlier unless far beyond.
    axis = axis.reaching(values) if levels else axis
    chart = _over_time(run, timeline, axis, name, "measured", values, {}, marked=False)
    under, over, legend = [], [], dict(chart.legend)
    if not np.isnan(watched).all():
        over.append(Shape("watched", shapes.some_dots(timeline.watched, axis.place(watched))))
        legend["watched"] = "between the readings"
    for kind, value, is_upper in levels:
        place = float(axis.place(value))
        zone = shapes.between_levels(place, 1) if is_upper else shapes.between_levels(0, place)
        under += [Shape("forbidden", zone), Shape(kind, shapes.level(place))]
        legend[kind] = kind
        if (past := values > value if is_upper else values < value).any():
            worst = shapes.farthest(timeline, np.where(past, axis.place(values), np.nan), is_upper)
            over.append(Shape("past", worst))
            legend["past"] = "outside"
        if (past := watched > value if is_upper else watched < value).any():
            over.append(
                Shape("past", shapes.some_dots(timeline.watched[past], axis.place(watched[past])))
            )
            legend["past"] = "outside"
    return replace(chart, shapes=[*under, *chart.shapes, *over], legend=list(legend.items()))


def _schedule_chart(run: Run, curve: Curve, index: int) -> Chart:
    name, param = list(run.params.items())[index]
    best, across = curve.setpoints[:, index], Axis.around(curve.at)
    rows = slice(None, None, -(len(run.readings) // MOST_SCHEDULE_DOTS + 1))  # the latest first
    met = run.context.get(curve.condition, np.full(len(run.readings), np.nan))[rows]
    met = np.where((met >= across.low) & (met <= across.high), met, np.nan)
    applied = run.setpoints[rows, index]
    up = Axis.of_param(param).reaching(applied).closer(best, applied)
    latest = Pin("ours", float(across.place(met[0])), float(up.place(applied[0])), "", "latest")
    x_unit = run.unit(curve.condition)
    return Chart(
        title=name,
        unit=run.unit(name),
        x_title=f"{curve.condition} ({x_unit})" if x_unit else curve.condition,
        x_ticks=across.ticks(5),
        y_ticks=up.ticks(5),
        shapes=[
            Shape("dots faint", shapes.dots(across.place(met), up.place(applied))),
            Shape("best bold", shapes.curve(across.place(curve.at), up.place(best))),
        ],
        pins=[] if np.isnan(latest.x + latest.y) else [latest],
        legend=[("best", "best setpoint"), ("dots", "applied"), ("ours", latest.hint)],
        caption=f"With {quantities(curve.others, run.units)}" if curve.others else "",
    )


def final_optima(run: Run) -> list[tuple[Floats, float, float | None]]:
    """Each with its value and uncertainty. The final best leads, in place of the one nearest to it.

    An optimum is kept as it was last reached, while the best has followed the conditions and kept
    clear of breaches since. Listed apart, they would read as two answers.
    """
    optima = [(each.x, each.value, each.uncertainty) for each in run.optima]
    if (
        not optima
        or run.best_setpoints is None
        or run.best_values is None
        or np.isnan(run.best_values[-1])
    ):
        return optima
    axes = map(Axis.of_param, run.params.values())
    best, spans = run.best_setpoints[-1], [each.high - each.low for each in axes]
    *_, uncertainty = optima.pop(
        int(np.argmin([np.abs((x - best) / spans).max() for x, *_ in optima]))
    )
    return [(best, run.best_values[-1], uncertainty), *optima]


def map_chart(run: Run) -> Chart:
    """Where readings fell: over the two parameters that moved most, or over the only one."""
    names = list(run.params)
    axes = [Axis.of_param(param) for param in run.params.values()]
    spreads = [np.nan_to_num(axis.place(run.setpoints[:, i])).std() for i, axis in enumerate(axes)]
    # The value is one more coordinate, so that a lone parameter has something to go against.
    across, up = sorted(np.argsort(spreads)[-2:]) if len(names) > 1 else (0, 1)
    names, axes = (
        [*names, run.objective],
        [*axes, Axis.around(run.readings, run.best_values, run.true_values)],
    )
    columns = [*run.setpoints.T, run.readings]

    def pin(style: str, label: str, hint: str, point: Sequence[float]) -> Pin:
        x, y = (float(axes[index].place(point[index])) for index in (across, up))
        return Pin(style, x, y, label, hint)

    pins = [
        pin("optimum", str(rank), f"optimum {rank}", [*x, value])
        for rank, (x, value, _) in enumerate(final_optima(run)[:MOST_PINNED_OPTIMA], 1)
    ][::-1]
    for style, hint, setpoints, values in (
        ("truth", "true optimum", run.true_setpoints, run.true_values),
        ("ours", "best", run.best_setpoints, run.best_values),
    ):
        if setpoints is not None:
            point = [*setpoints[-1], np.nan if values is None else values[-1]]
            pins.append(pin(style, "", f"{hint} at the end", point))
    pins = [pin for pin in pins if not np.isnan(pin.x + pin.y)]
    keys = {pin.style: pin.hint if not pin.label else "known optima" for pin in pins}
    chosen = f"These are the two of {len(run.params)} parameters that moved most."
    return Chart(
        title=names[up],
        unit=run.unit(names[up]),
        x_title=names[across],
        x_ticks=axes[across].ticks(),
        y_ticks=axes[up].ticks(),
        shapes=shapes.density(axes[across].place(columns[across]), axes[up].place(columns[up])),
        pins=pins,
        legend=[("shade", "few to many readings"), *keys.items()],
        caption=chosen if len(run.params) > 2 else "",
    )


def _over_time(
    run: Run,
    timeline: Timeline,
    axis: Axis,
    title: str,
    noun: str,
    values: Floats,
    lines: dict[str, Floats | None],
    *,
    ticks: int = 5,
    marked: bool = True,
) -> Chart:
    """`values` as a cloud, under the lines that are known, with changes and breaches marked."""
    known = {name: series for name, series in lines.items() if series is not None}
    changes = {"change": noticed_changes(run), "reported change": list(run.reported_changes)}
    marks = {**changes, "breach": list(run.breaches)} if marked else {}
    if values is run.readings:
        marks["failed"] = failures(run)
    marks = {name: rows for name, rows in marks.items() if rows}
    places = axis.place(values)
    pins, caption = _off_scale(timeline, axis, values)
    drawn, legend = _cloud(run, timeline, places, noun, marked=marked)
    legend += [(_style(name), name) for name in [*reversed(known), *marks]]
    if timeline.rests:
        drawn.insert(0, Shape("rest", shapes.pillars(timeline.rests)))
        legend.append(("rest", "holding, paused or stopped"))
    return Chart(
        title=title,
        unit=run.unit(title),
        x_title=timeline.title,
        x_ticks=timeline.ticks(),
        y_ticks=axis.ticks(ticks),
        shapes=[
            *drawn,
            *(_marks(run, timeline, name, rows) for name, rows in marks.items()),
            *(
                Shape(_style(name), shapes.line(timeline, axis.place(known[name])))
                for name in known
            ),
        ],
        pins=pins,
        legend=legend,
        histogram=shapes.sideways_histogram(places),
        caption=caption,
        readouts=[_readout(axis, rows, noun, values, known) for rows in timeline.columns],
    )


def _cloud(
    run: Run, timeline: Timeline, places: Floats, noun: str, *, marked: bool
) -> tuple[list[Shape], list[tuple[str, str]]]:
    """The values with their legend. Those of the baseline would look like outliers unmarked."""
    if shapes.is_thinned(timeline):
        legend = [("range", f"{noun}: lowest to highest"), ("middle", "middle half")]
        return shapes.spread(timeline, places), legend
    is_baseline = np.array([marked and purpose == "baseline" for purpose in run.purposes])
    if not is_baseline.any():
        return [Shape("dots", shapes.dots(timeline.places, places))], [("dots", noun)]
    drawn = [
        Shape(style, shapes.dots(timeline.places[rows], places[rows]))
        for style, rows in (("dots", ~is_baseline), ("baseline", is_baseline))
    ]
    return drawn, [("dots", noun), ("baseline", baseline_in_words(run))]


def _style(name: str) -> str:
    return name.replace(" ", "-")


def _marks(run: Run, timeline: Timeline, name: str, rows: list[int]) -> Shape:
    # A limit is approached on purpose, so touching it now and then deserves no line.
    short = name == "failed" or len(rows) > MOST_FULL_MARKS or (name == "breach" and run.limits)
    return Shape(_style(name) + (" short" if short else ""), shapes.uprights(timeline, rows))


def _off_scale(timeline: Timeline, axis: Axis, values: Floats) -> tuple[list[Pin], str]:
    """An arrow at the edge of each column whose extreme is beyond the scale, and a caption."""
    pins, sentences = [], []
    for side, edge, beyond, extreme in (
        ("above", 1, values > axis.high, np.nanmax),
        ("below", 0, values < axis.low, np.nanmin),
    ):
        if beyond.any():
            pins += [
                Pin(side, timeline.middle(rows), edge, "", number(extreme(values[rows])))
                for rows in timeline.columns
                if beyond[rows].any()
            ]
            how_many = count(int(beyond.sum()), "value")
            sentences.append(
                f"Marked at the edge: {how_many} {side} the scale, to {number(extreme(values))}."
            )
    return pins, " ".join(sentences)


def _readout(axis: Axis, rows: slice, noun: str, values: Floats, lines: dict[str, Floats]) -> str:
    low, high = (axis.format(pick.reduce(values[rows])) for pick in (np.fmin, np.fmax))
    parts = [f"{noun} {low}" if low == high else f"{noun} {low} to {high}"]
    parts += [f"{name} {axis.format(lines[name][rows.stop - 1])}" for name in reversed(lines)]
    return " · ".join(parts)
