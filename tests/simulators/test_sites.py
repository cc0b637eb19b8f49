from itertools import islice, product

import numpy as np
import pytest
from scipy.optimize import fsolve, minimize

from alspt_stream import UsageError
from alspt_stream.simulators import _simulator, make_simulator, simulator_names
from alspt_stream.simulators._sites import HELD_OUT_SITES, SITES
from alspt_stream.simulators._sites._solver import minimise
from alspt_stream.simulators._weather import recorded_weather

EXACT = {"noise": 0, "sensor_noise": 0, "lag": 0}
every_site = pytest.mark.parametrize("kind", [*SITES, *HELD_OUT_SITES], ids=lambda kind: kind.name)


def standing(name, readings=1, wear=0.0, settings=EXACT, **conditions):
    site = make_simulator(name, **settings)
    at_ask = list(conditions.values())
    site.play([conditions | {"at_ask": at_ask, "wear": wear, "jumps": 0}] * readings)
    return site


def margins(site, x):
    outputs = site.outputs(x)
    return [
        sign * (outputs[name] - end) / site.limited[name].noise
        for name, ends in site.limits.items()
        for sign, end in zip((1, -1), ends, strict=True)
        if end is not None
    ]


def test_williams_otto_has_its_published_optimum():
    site = standing("williams-otto", feed_a=1.8275)
    feed_b, temperature = site.optimum.x
    assert (round(feed_b, 3), round(temperature, 1)) == (4.389, 80.5)
    assert round(site.optimum.value, 1) == 75.8
    assert site.outputs(site.optimum.x) == pytest.approx({"a": 0.12, "g": 0.08})


@pytest.mark.parametrize("feed_a", [1.5, 2.2])
@pytest.mark.parametrize("feed_b", [3, 7])
@pytest.mark.parametrize("celsius", [70, 100])
def test_williams_otto_meets_its_six_mass_balances(feed_a, feed_b, celsius):
    flow = feed_a + feed_b
    k = 2105 * np.array([1.6599e6, 7.2117e8, 2.6745e12])
    k *= np.exp(-np.array([6666.7, 8333.3, 11111]) / (celsius + 273.15))
    yields = np.array([[-1, 0, 0], [-1, -1, 0], [2, -2, -1], [0, 2, 0], [0, 0, 1.5], [0, 1, -0.5]])

    def balances(x):
        a, b, c, _, _, p = x
        return [feed_a, feed_b, 0, 0, 0, 0] - flow * x + yields @ (k * [a * b, b * c, c * p])

    a, _, _, e, g, p = fsolve(balances, [0.1, 0.4, 0.02, 0.25, 0.1, 0.1])
    profit = flow * (1043.38 * p + 20.92 * e) - 79.23 * feed_a - 118.34 * feed_b
    site = standing("williams-otto", feed_a=feed_a)
    assert site.outputs([feed_b, celsius]) == pytest.approx({"a": a, "g": g}, rel=1e-5)
    assert site.value([feed_b, celsius]) == pytest.approx(profit, abs=1e-3)


@every_site
def test_the_optimum_is_the_best_that_slsqp_finds_from_several_starts(kind):
    site, rng = kind(seed=1), np.random.default_rng(0)
    sign = -1 if site.direction == "maximize" else 1
    low, high = np.transpose(list(site.bounds.values()))
    site.play(islice(site.environments(), 150, 3000, 570))
    while not site.exhausted:
        limits = {"type": "ineq", "fun": lambda u: margins(site, low + (high - low) * u)}
        found = [
            minimize(
                lambda u: sign * site.value(low + (high - low) * u) / site.noise / 100,
                first,
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints=[limits] if site.limits else [],
                tol=1e-9,
            )
            for first in rng.random((6, len(low)))
        ]
        least = min(100 * each.fun for each in found if each.success)
        assert sign * site.optimum.value / site.noise == pytest.approx(least, abs=1e-3)
        site.read(site.start)


@every_site
def test_some_setpoint_keeps_the_limits_at_every_extreme_of_conditions_and_wear(kind):
    site, ends = kind(), [(each.low, each.high) for each in kind.conditions.values()]
    site.play(
        dict(zip(kind.conditions, at_ask, strict=True), at_ask=at_ask, wear=wear, jumps=0)
        for at_ask in product(*ends)
        for wear in (0, 1)
    )
    while not site.exhausted:
        site.read(site.optimum.x)
    assert site.measures().breach_rate == 0


@pytest.mark.filterwarnings("error")
def test_a_problem_without_a_solution_does_not_spoil_the_solvers_batch():
    least = np.array([0.6, 2.0])
    found = minimise(lambda u, n: np.array([u[0] ** 2, u[0] - least[n]]), np.full((2, 1), 0.3))
    assert found[:, 0] == pytest.approx([0.6, 1], abs=0.01)


@every_site
def test_following_the_optimum_saves_all_and_holding_the_start_saves_nothing(kind):
    followed, held = kind(seed=2, drift=8), kind(seed=2, drift=8)
    for _ in range(250):
        followed.read(followed.optimum.x), held.read(held.start)
    best, worst = followed.measures(), held.measures()
    assert (best.saving_share, best.breach_rate) == (pytest.approx(1), 0)
    assert worst.saving_share == pytest.approx(0, abs=1e-9)
    assert best.possible_saving == worst.possible_saving > 10 * held.noise


@every_site
def test_wear_changes_the_plant_and_no_sensor_of_the_context(kind):
    new, worn = kind(wear=0, **EXACT), kind(wear=100, **EXACT)
    for _ in range(30):
        assert new.context == worn.context
        first, second = new.measure(new.start), worn.measure(worn.start)
    assert first.context == second.context
    assert abs(new.optimum.value - worn.optimum.value) > kind.sensor["noise"]


def test_a_breach_is_counted_and_saves_nothing():
    site = standing("heat-pump", 2, air=0.0, sun=0.0)
    cold = [25, 0.25]
    assert site.value(cold) < site.optimum.value and site.outputs(cold)["room"] < 20
    site.read(cold), site.read(site.optimum.x)
    assert (site.measures().breach_rate, site.measures().saving_share) == (0.5, pytest.approx(0.5))


def test_a_start_outside_a_limit_leaves_no_negative_saving():
    site = standing("dryer", wear=1.0, wetness=38.0, humidity=18.0)
    assert site.value(site.start) < site.optimum.value
    site.read(site.start)
    assert (site.measures().possible_saving, site.measures().loss) == (0, 0)
    assert (site.measures().saving_share, site.measures().breach_rate) == (None, 1)


def test_conditions_move_between_ask_and_tell():
    site = make_simulator("heat-pump", **EXACT)
    airs = []
    for _ in range(600):
        airs += [site.context["air"], site.measure(site.start).context["air"]]
    steps = np.abs(np.diff(airs))
    assert np.ptp(airs) > 5 and steps.max() < 0.3
    assert steps[::2].mean() == pytest.approx(steps[1::2].mean(), rel=0.02)


def test_each_sensor_has_noise_of_its_own_and_looking_draws_none():
    site = standing("heat-pump", 500, settings={}, air=2.0, sun=100.0)
    rows = []
    for _ in range(500):
        asked = site.context
        assert site.context == asked
        reading = site.measure(site.start)
        rows.append([*asked.values(), *reading.context.values(), reading.outputs["room"]])
    assert np.std(rows, axis=0) == pytest.approx([0.1, 4, 0.1, 4, 0.05], rel=0.12)
    assert np.abs(np.corrcoef(np.transpose(rows)) - np.eye(5)).max() < 0.17


def test_outputs_lag_as_the_reading_does():
    site = standing("heat-pump", 5, settings=EXACT | {"lag": 2}, air=0.0, sun=0.0)
    before, after = site.measure([50, 1]).outputs["room"], site.outputs([40, 1])["room"]
    gaps = [(site.measure([40, 1]).outputs["room"] - after) / (before - after) for _ in range(4)]
    assert gaps == pytest.approx(np.exp(-np.arange(1, 5) / 2))


def test_wear_grows_until_a_service_undoes_it():
    environments = list(islice(make_simulator("heat-pump").environments(), 6000))
    wear, jumps = (np.array([each[key] for each in environments]) for key in ("wear", "jumps"))
    assert jumps[-1] >= 2 and wear.max() > 0.4
    assert ((np.diff(wear) < 0) == (np.diff(jumps) == 1)).all()


def test_the_hydro_plants_best_peak_switches_with_the_river():
    shares = [standing("hydro", river=flow, head=11.5).optimum.x[0] for flow in (6.0, 13.0, 22.0)]
    assert shares == pytest.approx([0, 1, 0.67], abs=0.03)


def test_the_recorded_weather_is_what_pvlib_reads():
    import pvlib

    year, _ = pvlib.iotools.read_tmy3(f"{pvlib.__path__[0]}/data/723170TYA.CSV", map_variables=True)
    hours = np.arange(1.0, 8761) + 8760
    assert recorded_weather("air", hours) == pytest.approx(year["temp_air"].to_numpy())
    assert recorded_weather("dew_point", hours) == pytest.approx(year["temp_dew"].to_numpy())


def test_without_its_package_a_simulator_is_unlisted_and_names_the_package(monkeypatch):
    monkeypatch.setattr(_simulator, "find_spec", lambda name: None)
    assert "heat-pump" in simulator_names() and "gas-cooler" not in simulator_names()
    with pytest.raises(UsageError, match="pip install pvlib"):
        make_simulator("gas-cooler")
