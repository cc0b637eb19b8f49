"""The suites: which methods meet which simulators, and what others published there."""

import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from alspt_stream.adapters.bench._methods import Method
from alspt_stream.adapters.bench._runs import is_site, is_slow
from alspt_stream.simulators import Simulator, make_simulator
from alspt_stream.simulators._gmpb import PRESETS
from alspt_stream.simulators._plants import HELD_OUT_PLANTS, PLANTS
from alspt_stream.simulators._sites import HELD_OUT_SITES, SITES
from alspt_stream.simulators._slow import HELD_OUT_SLOW_SITES, SLOW_SITES

RUNS, STANDARD_CELL_RUNS = 10, 50
TRACKING_MEASURES = ("offline_error", "best_error_before_change", "tracked_ratio", "global_ratio")
PLANT_MEASURES = ("loss", "changes_reported")
SITE_MEASURES = ("saving_share", "early_share", "worst_share", "breach_rate", "changes_reported")
SLOW_MEASURES = (*SITE_MEASURES[:-1], "gain_share", "travel", "changes_reported")
# A controller that is already tuned leaves no saving to take a share of.
TUNED_MEASURES = ("gain_share", "breach_rate", "travel")
# The table of simulators that no strategy is developed on. It runs only when it is asked for.
HELD_OUT = "held-out"
_TRACKERS = ("perturb-observe", "spsa", "cmaes")


@dataclass(frozen=True)
class Cell:
    label: str
    simulator: str
    runs: int = RUNS
    gaps: bool = False


@dataclass(frozen=True)
class Grid:
    """The plan of one table."""

    name: str
    title: str
    cells: Sequence[Cell]
    methods: Sequence[Method]
    measures: Sequence[str] = ("offline_error",)
    #: By measure (or "deviation", of the offline error), then by method, then by cell.
    quoted: Mapping[str, Mapping[str, Mapping[str, float]]] = field(default_factory=dict)


def paper_suite() -> list[Grid]:
    shifts = _vary("s", "shift", range(1, 7))
    peaks = _vary("m", "peaks", (5, 10, 20, 30, 40, 50, 100, 200))
    # The paper compares the orders with the precision fixed.
    orders = [
        Method(order, "paper", {"order": order, "precision": "FR_lb"})
        for order in ("NPT", "PTC", "PTF", "PTC+F")
    ]
    precisions = [Method(mode, "paper", {"precision": mode}) for mode in ("FR_lb", "FR_ub", "AR")]
    return [
        _quoting("4", "Table 4: tracking orders", shifts, orders, TRACKING_MEASURES),
        _quoting("6", "Table 6: precision modes", peaks, precisions, TRACKING_MEASURES),
        *_comparisons(["paper"]),
    ]


def search_suite() -> list[Grid]:
    return _comparisons(["search", "paper"])


def gmpb_suite() -> list[Grid]:
    cells = [Cell(preset, f"gmpb:preset={preset}") for preset in PRESETS]
    methods = [Method("search", "search"), Method("search+notified", "search", notified=True)]
    return [_quoting("gmpb", "GMPB, the instances of CEC 2025", cells, methods)]


def live_suite() -> list[Grid]:
    methods = parse_methods(["live", *_TRACKERS])
    return [
        Grid("live", "Noisy plants", _named(PLANTS), methods, PLANT_MEASURES),
        Grid(HELD_OUT, "Held-out plants", _named(HELD_OUT_PLANTS), methods, PLANT_MEASURES),
    ]


def context_suite() -> list[Grid]:
    methods = parse_methods(["live", "hold-start", "best-fixed", *_TRACKERS])
    return [
        Grid("context", "Sites with context and limits", _named(SITES), methods, SITE_MEASURES),
        Grid(HELD_OUT, "Held-out sites", _named(HELD_OUT_SITES), methods, SITE_MEASURES),
    ]


def slow_suite() -> list[Grid]:
    methods = parse_methods(["live", "own-controller", "pi-limit", "extremum-seeking"])
    tuned = [Cell(site.name, f"{site.name}:tuned=true") for site in SLOW_SITES]
    with_gaps = [Cell(site.name, site.name, gaps=True) for site in SLOW_SITES]
    return [
        Grid("slow", "Slow sites", _named(SLOW_SITES), methods, SLOW_MEASURES),
        Grid("tuned", "Beside a tuned controller", tuned, methods[:2], TUNED_MEASURES),
        Grid("gaps", "Slow sites, with gaps in time", with_gaps, methods, SLOW_MEASURES),
        Grid(HELD_OUT, "Held-out slow sites", _named(HELD_OUT_SLOW_SITES), methods, SLOW_MEASURES),
    ]


def custom_grid(simulators: Sequence[str], methods: Sequence[Method]) -> Grid:
    """A table of the user's own, with the measures that all of its simulators have."""
    measures: Sequence[str] = PLANT_MEASURES
    if all(make_simulator(text).period > 1 for text in simulators):
        measures = (*TRACKING_MEASURES, "loss")
    elif any(make_simulator(text).definition().get("tuned") for text in simulators):
        measures = TUNED_MEASURES if all(map(is_slow, simulators)) else PLANT_MEASURES
    elif all(map(is_slow, simulators)):
        measures = SLOW_MEASURES
    elif all(map(is_site, simulators)):
        measures = SITE_MEASURES
    cells = [Cell(text, text) for text in dict.fromkeys(simulators)]
    return Grid("custom", "Chosen simulators", cells, methods, measures)


def parse_methods(texts: Iterable[str]) -> list[Method]:
    return [Method.parse(text) for text in dict.fromkeys(map(str.strip, texts))]


SUITES = {
    "paper": paper_suite,
    "search": search_suite,
    "gmpb": gmpb_suite,
    "live": live_suite,
    "context": context_suite,
    "slow": slow_suite,
}


def _named(kinds: Iterable[type[Simulator]]) -> list[Cell]:
    return [Cell(kind.name, kind.name) for kind in kinds]


def _comparisons(names: Sequence[str]) -> list[Grid]:
    methods = [Method(name, name) for name in names]
    shifts = _vary("s", "shift", range(1, 7))
    peaks = _vary("m", "peaks", (5, 10, 20, 30, 50, 100, 200))
    sizes = _vary("n", "dimensions", (5, 10, 20, 30, 50, 100))
    return [
        _quoting("8", "Table 8: shift", shifts, methods),
        _quoting("9", "Table 9: peaks", peaks, methods),
        _quoting("10", "Table 10: dimensions", sizes, methods),
    ]


def _vary(symbol: str, setting: str, values: Iterable[int]) -> list[Cell]:
    standard = make_simulator("moving-peaks").definition()[setting]
    return [
        Cell(
            f"{symbol}={value}",
            f"moving-peaks:{setting}={value}",
            STANDARD_CELL_RUNS if value == standard else RUNS,
        )
        for value in values
    ]


def _quoting(
    name: str,
    title: str,
    cells: Sequence[Cell],
    methods: Sequence[Method],
    measures: Sequence[str] = ("offline_error",),
) -> Grid:
    text = files("alspt_stream.adapters.bench").joinpath("_quoted.toml").read_text(encoding="utf-8")
    labels = [cell.label for cell in cells]
    quoted = {
        measure: {method: dict(zip(labels, row, strict=True)) for method, row in rows.items()}
        for measure, rows in tomllib.loads(text)[name].items()
    }
    return Grid(name, title, cells, methods, measures, quoted)
