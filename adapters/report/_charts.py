"""The charts of a run, as data for the page's template."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from alspt_stream.adapters.report import _shapes as shapes
from alspt_stream.adapters.report._axes import Axis, Tick, Timeline
from alspt_stream.adapters.report._run import Floats, Run
from alspt_stream.adapters.report._shapes import Shape
from alspt_stream.adapters.report._words import count, number

# About two pixels a column on a desktop. With many parameters each gets fewer, to bound the file.
MOST_COLUMNS, COLUMNS_IN_ALL, FEWEST_COLUMNS = 480, 10_000, 40
# More changes than this are marked along the top edge only, or their lines would hide the data.
MOST_FULL_MARKS = 40
MOST_PINNED_OPTIMA = 9


class Pin(NamedTuple):
    style: str
    x: float
    y: float
    label: str
    hint: str


@dataclass(frozen=True, kw_only=True)
class Chart:
    title: str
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


def timeline_of(run: Run) -> Timeline:
    columns = min(MOST_COLUMNS, max(COLUMNS_IN_ALL // len(run.params), FEWEST_COLUMNS))
    return Timeline(run, columns)


def value_chart(run: Run, timeline: Timeline) -> Chart:
    axis = _value_axis(run)
    lines = {"true optimum": run.true_values, "best": run.best_values}
    return _over_time(run, timeline, axis, run.objective, "reading", run.readings, lines)


def loss_chart(run: Run, timeline: Timeline) -> Chart | None:
    if (loss := losses(run)) is None:
        return None
    axis = Axis.around(loss, np.zeros(1))
    return _over_time(run, timeline, axis, "loss", "loss", loss, {}, ticks=5)


def losses(run: Run) -> Floats | None:
    """How far short of the true optimum each setpoint fell, where both values are known."""
    if run.true_values is None or run.exact_values is None:
        return None
    shortfall = (run.true_values - run.exact_values) * (1 if run.direction == "maximize" else -1)
    return None if np.isnan(shortfall).all() else shortfall


def path_charts(run: Run, timeline: Timeline) -> list[Chart]:
    charts = []
    for index, (name, param) in enumerate(run.params.items()):
        sources = {"true optimum": run.true_setpoints, "best": run.best_setpoints}
        lines = {key: None if rows is None else rows[:, index] for key, rows in sources.items()}
        applied = run.setpoints[:, index]
        axis = Axis.of_param(param).closer(applied, *lines.values())
        chart = _over_time(run, timeline, axis, name, "applied", applied, lines, ticks=5)
        bounds = f"allowed from {number(param.low)} to {number(param.high)}"
        charts.append(replace(chart, subtitle=bounds))
    return charts


def map_chart(run: Run) -> Chart:
    """Where readings fell: over the two parameters that moved most, or over the only one."""
    names = list(run.params)
    axes = [Axis.of_param(param) for param in run.params.values()]
    spreads = [np.nan_to_num(axis.place(run.setpoints[:, i])).std() for i, axis in enumerate(axes)]
    # The value is one more coordinate, so that a lone parameter has something to go against.
    across, up = sorted(np.argsort(spreads)[-2:]) if len(names) > 1 else (0, 1)
    names, axes = [*names, run.objective], [*axes, _value_axis(run)]
    columns = [*run.setpoints.T, run.readings]

    def pin(style: str, label: str, hint: str, point: Sequence[float]) -> Pin:
        x, y = (float(axes[index].place(point[index])) for index in (across, up))
        return Pin(style, x, y, label, hint)

    pins = [
        pin("optimum", str(rank), f"optimum {rank}", [*optimum.x, optimum.value])
        for rank, optimum in enumerate(run.optima[:MOST_PINNED_OPTIMA], 1)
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
        x_title=names[across],
        x_ticks=axes[across].ticks(),
        y_ticks=axes[up].ticks(),
        shapes=shapes.density(axes[across].place(columns[across]), axes[up].place(columns[up])),
        pins=pins,
        legend=[("shade", "few to many readings"), *keys.items()],
        caption=chosen if len(run.params) > 2 else "",
    )


def _value_axis(run: Run) -> Axis:
    return Axis.around(run.readings, run.best_values, run.true_values)


def _over_time(
    run: Run,
    timeline: Timeline,
    axis: Axis,
    title: str,
    noun: str,
    values: Floats,
    lines: dict[str, Floats | None],
    *,
    ticks: int = 8,
) -> Chart:
    """`values` as a cloud, under the lines that are known, with changes and breaches marked."""
    known = {name: series for name, series in lines.items() if series is not None}
    marks = {"change": list(run.changes), "breach": list(run.breaches)}
    if values is run.readings:
        marks["failed"] = np.flatnonzero(np.isnan(values)).tolist()
    marks = {name: rows for name, rows in marks.items() if rows}
    places = axis.place(values)
    pins, caption = _off_scale(timeline, axis, values)
    if shapes.is_thinned(timeline):
        cloud_legend = [("range", f"{noun}: lowest to highest"), ("middle", "middle half")]
    else:
        cloud_legend = [("dots", noun)]
    return Chart(
        title=title,
        x_title=timeline.title,
        x_ticks=timeline.ticks(),
        y_ticks=axis.ticks(ticks),
        shapes=[
            *shapes.cloud(timeline, places),
            *(_marks(timeline, name, rows) for name, rows in marks.items()),
            *(
                Shape(_style(name), shapes.line(timeline, axis.place(known[name])))
                for name in known
            ),
        ],
        pins=pins,
        legend=[*cloud_legend, *((_style(name), name) for name in [*reversed(known), *marks])],
        histogram=shapes.sideways_histogram(places),
        caption=caption,
        readouts=[_readout(axis, rows, noun, values, known) for rows in timeline.columns],
    )


def _style(name: str) -> str:
    return name.replace(" ", "-")


def _marks(timeline: Timeline, name: str, rows: list[int]) -> Shape:
    short = name == "failed" or len(rows) > MOST_FULL_MARKS
    return Shape(f"{name} short" if short else name, shapes.uprights(timeline, rows))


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
