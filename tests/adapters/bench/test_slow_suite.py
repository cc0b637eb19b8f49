from itertools import islice
from statistics import fmean

import pytest

from alspt_stream import Optimizer, UsageError
from alspt_stream.adapters.bench import _benchmark, benchmark
from alspt_stream.adapters.bench._cache import identify
from alspt_stream.adapters.bench._methods import Method
from alspt_stream.adapters.bench._runs import Run, _absences, perform
from alspt_stream.adapters.bench._suites import SUITES
from alspt_stream.adapters.bench._tuning import choices_for
from alspt_stream.simulators import make_simulator

LOOP = "pi-limit:margin=6,gain=0.01,reset=100"


def figures(report):
    return {
        (table["name"], row["measure"], row["method"]): row["mean"]
        for table in report.to_dict()["tables"]
        for row in table["figures"]
    }


def test_the_figures_are_what_a_plain_loop_measures():
    site = make_simulator("house", seed=7000)
    optimizer = Optimizer(
        site.bounds,
        direction=site.direction,
        start=site.usual,
        context=site.context_names,
        limits=site.limits,
        seed=7000,
    )
    for _ in range(100):
        trial = optimizer.ask(site.context, usual=site.usual, time=site.time)
        reading = site.measure(trial.x)
        context, outputs = reading.context, reading.outputs
        optimizer.tell(trial, reading.value, context=context, outputs=outputs, time=site.time)
    report = benchmark("slow", tables="slow", cells="house", methods="live", runs=1, readings=100)
    for measure in ("saving_share", "breach_rate", "gain_share", "travel"):
        assert figures(report)["slow", measure, "live"] == getattr(site.measures(), measure)


def test_the_own_controller_gains_nothing_in_any_table(tmp_path):
    report = benchmark("slow", cells="house", methods="own-controller", runs=2, readings=60)
    found = figures(report)
    for table in ("slow", "tuned", "gaps"):
        assert found[table, "gain_share", "own-controller"] == pytest.approx(0, abs=1e-9)
    report.write(tmp_path)
    assert "own-controller gains 0.0% on average" in (tmp_path / "slow.md").read_text()


def test_held_out_slow_sites_run_only_when_named():
    grids = _benchmark._narrow(SUITES["slow"](), [], [])
    assert [grid.name for grid in grids] == ["slow", "tuned", "gaps"]


def test_in_a_gap_the_site_runs_on_and_the_clock_leaps(monkeypatch):
    run, times, ask = Run("house", Method.parse("paper"), 1000, 1, gaps=True), [], Optimizer.ask

    def noted(optimizer, **given):
        times.append(given["time"])
        return ask(optimizer, **given)

    assert identify(run) != identify(Run("house", run.method, 1000, 1))
    monkeypatch.setattr(Optimizer, "ask", noted)
    assert perform(run)["steps"] == 1000 > len(times)
    away = list(islice(_absences(run), 100_000))
    assert times == [900 * step for step in range(1000) if not away[step]]
    assert fmean(away) == pytest.approx(0.09, abs=0.015)


@pytest.mark.parametrize("site", ["house", "heater-board"])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_loop_on_each_limit_takes_the_cushion_and_keeps_the_limit(site, seed):
    outcome = perform(Run(site, Method.parse(LOOP), 800, seed))
    assert outcome["saving_share"] > 0.4 and outcome["breach_rate"] < 0.05


def test_without_a_limit_the_loop_leaves_the_own_controller_alone():
    assert perform(Run("digester", Method.parse(LOOP), 50, 1))["gain"] == pytest.approx(0)
    assert not choices_for(Method.parse("pi-limit"), "digester")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_extremum_seeking_climbs_where_its_waves_are_slow_enough(seed):
    seeker = Method.parse("extremum-seeking:period=110,pace=0.02,amplitude=0.02")
    assert perform(Run("digester", seeker, 700, seed))["saving_share"] > 0.1


def test_tuning_does_not_reward_a_cold_house():
    method = "pi-limit:gain=0.001,reset=30"
    report = benchmark("slow", tables="slow", cells="house", methods=method, runs=2, readings=300)
    chosen = report.to_dict()["tables"][0]["cells"]["house"]["methods"][method]["settings"]
    assert chosen["margin"] > min(choices_for(Method.parse(method), "house")["margin"])
    assert figures(report)["slow", "saving_share", method] > 0.3


def test_a_loop_on_the_limit_needs_a_slow_site():
    with pytest.raises(UsageError, match="pi-limit needs a slow site"):
        benchmark("context", methods=LOOP, cells="heat-pump")
