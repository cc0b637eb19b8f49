"""`live` on plants that take their time."""

import numpy as np
import pytest
from driving import kinds, strategy_of, through_json
from slow_plants import LIMIT, MINUTES, Room, heat_room, room_optimizer

from alspt_stream import Optimizer, Param
from alspt_stream._model.response.response import Response
from alspt_stream.simulators import make_simulator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# What the usual setpoint's two degrees cost.
POSSIBLE = 10 * 2 / 30


@pytest.mark.parametrize("seed", range(3))
def test_it_takes_the_cushion_smoothly_and_keeps_the_limit_on_the_way(seed):
    optimizer = room_optimizer(seed)
    rows, events = heat_room(optimizer, Room(seed), 400)
    assert rows[150:, 0].mean() > 0.7 * POSSIBLE
    assert np.mean(rows[:, 1] < LIMIT) < 0.03
    assert np.abs(np.diff(rows[:, 2])).max() <= 0.04 + 1e-9
    assert not {"change_detected", "fell_back"} & set(kinds(events))
    assert optimizer.held_back_by == ("room",)
    # Three readings of dead time, and three time constants of eight.
    assert optimizer.response_time / 60 / MINUTES == pytest.approx(26, rel=0.5)
    assert optimizer.recommend({"air": 4}).x[0] == pytest.approx(16 / 30, abs=0.02)


def test_a_true_jump_is_still_a_change():
    for seed in range(3):
        optimizer, room = room_optimizer(seed), Room(seed)
        heat_room(optimizer, room, 150)
        _, events = heat_room(
            optimizer, room, 20, lambda _, read: read | {"power": read["power"] + 1}
        )
        assert kinds(events).count("change_detected") == 1


def test_a_gain_that_fades_is_not_chased():
    """More feed yields more at once, and then starves the stock. Settled, 0.5 is best."""
    for seed in range(3):
        optimizer, rng, stock, fed = (
            Optimizer([(0, 1)], start=[0.3], seed=seed),
            np.random.default_rng(seed),
            0.7,
            [],
        )
        for _ in range(400):
            fed.append(optimizer.ask(usual=[0.3]).x[0])
            stock += (1 - fed[-1] - stock) / 10
            optimizer.tell(optimizer.ask(), fed[-1] * stock + rng.normal(0, 0.002))
        assert np.mean(fed[250:]) == pytest.approx(0.5, abs=0.06)
        assert max(fed) < 0.75


def test_a_meter_that_is_one_reading_late_does_not_mislead():
    for seed in range(3):
        optimizer, rng, tried = (
            Optimizer([(0, 1)], start=[0.7], seed=seed),
            np.random.default_rng(seed),
            [0.7],
        )
        for _ in range(300):
            tried.append(optimizer.ask().x[0])
            optimizer.tell(optimizer.ask(), -9 * (tried[-2] - 0.4) ** 2 + rng.normal(0, 0.01))
        assert np.mean(9 * (np.array(tried[200:]) - 0.4) ** 2) < 0.04  # the start loses 0.81
        assert optimizer.response_time == 1


@pytest.mark.rates
@pytest.mark.parametrize("seed", range(3))
def test_a_meter_that_is_twelve_readings_late_is_waited_for(seed):
    optimizer, rng = Optimizer([(0, 1)], start=[0.7], seed=seed), np.random.default_rng(seed)
    tried = [0.7] * 12
    for _ in range(700):
        tried.append(optimizer.ask(usual=[0.7]).x[0])
        optimizer.tell(optimizer.pending, -9 * (tried[-13] - 0.4) ** 2 + rng.normal(0, 0.01))
    assert np.mean(9 * (np.array(tried[300:]) - 0.4) ** 2) < 0.04  # the start loses 0.81
    assert optimizer.response_time == 12


def test_a_limit_that_has_not_answered_yet_does_not_make_the_plant_a_quick_one():
    for seed in range(6):
        options = {"start": [0.8], "limits": {"moisture": (None, 12)}, "seed": seed}
        optimizer = Optimizer([(0, 1)], direction="minimize", **options)
        rng, heat = np.random.default_rng(seed), [0.8] * 10
        for _ in range(90):
            heat.append(optimizer.ask().x[0])
            outputs = {"moisture": rng.normal(18 - 10 * heat[-11], 0.2)}
            optimizer.tell(optimizer.ask(), rng.normal(heat[-1], 0.01), outputs=outputs)
            assert strategy_of(optimizer).slow


@pytest.mark.parametrize("seed", range(4))
def test_an_early_jump_does_not_make_a_quick_plant_a_slow_one(seed):
    optimizer = Optimizer([(0, 1)] * 3, start=[0.2] * 3, context=["idle"], seed=seed)
    rng = np.random.default_rng(seed)
    for step in range(250):
        x = optimizer.ask({"idle": rng.normal()}).x
        top, level = (0.6, 80) if step < 20 else (0.4, 60)
        optimizer.tell(optimizer.ask(), level - 100 * np.sum((x - top) ** 2) + rng.normal(0, 0.5))
    assert not strategy_of(optimizer).slow


@pytest.mark.parametrize("seed", [302, 303, 305, 306])
def test_a_shape_that_no_polynomial_takes_does_not_make_a_quick_plant_a_slow_one(seed):
    world = make_simulator("hydro", seed=seed)
    options = {"start": world.start, "context": world.context_names, "limits": world.limits}
    optimizer = Optimizer(world.bounds, direction=world.direction, seed=seed, **options)
    for _ in range(160):
        reading = world.measure(optimizer.ask(world.context).x)
        measured = {"context": reading.context, "outputs": reading.outputs}
        optimizer.tell(optimizer.ask(), reading.value, **measured)
    assert not strategy_of(optimizer).slow


@pytest.mark.parametrize("hint", [None, 200])
def test_a_quick_plant_is_found_to_be_one_whatever_the_hint(hint):
    for seed in range(2):
        optimizer = Optimizer(
            [(0, 1)], start=[0.2], context=["load"], response_time=hint, seed=seed
        )
        rng = np.random.default_rng(seed)
        for step in range(400):
            x = optimizer.ask({"load": (load := np.sin(step / 9))}).x[0]
            optimizer.tell(optimizer.ask(), load - (x - 0.6 - load / 5) ** 2 + rng.normal(0, 0.002))
        assert optimizer.recommend({"load": 0.5}).x[0] == pytest.approx(0.7, abs=0.03)


def test_a_hint_lets_it_run_a_plant_that_takes_hundreds_of_readings():
    for seed in range(2):
        optimizer = room_optimizer(seed, response_time=600 * 60 * MINUTES)
        rows, _ = heat_room(optimizer, Room(seed, dead_time=20, lag=200), 1600)
        assert rows[800:, 0].mean() > 0.4 * POSSIBLE
        assert np.mean(rows[:, 1] < LIMIT) < 0.03


def test_it_foresees_a_daily_peak_that_no_sensor_shows():
    class Aired(Room):
        def run(self, heat):
            self.room -= 0.25 * np.exp(-(((self.step % 96 - 40) / 5) ** 2))
            return super().run(heat)

    rows = np.array([heat_room(room_optimizer(s), Aired(s), 700)[0][300:] for s in range(3)])
    assert np.mean(rows[..., 1] < LIMIT) < 0.03
    assert rows[..., 0].mean() > 0.5 * POSSIBLE


def test_gaps_and_a_clock_that_steps_back_or_leaps_lose_nothing():
    class Restless(Room):
        shift = 0.0
        time = property(lambda self: 60.0 * MINUTES * self.step + self.shift)

    for seed in range(2):
        optimizer, room, events = room_optimizer(seed), Restless(seed), []
        for shift in (0, -7200, 3e8, -9e8):
            events += heat_room(optimizer, room, 70)[1]
            for _ in range(25):
                room.run(room.usual)
            room.shift += shift
        rows, more = heat_room(optimizer, room, 120)
        assert rows[:, 0].mean() > 0.6 * POSSIBLE
        assert np.mean(rows[:, 1] < LIMIT) < 0.04
        assert "change_detected" not in kinds(events + more)


def test_it_keeps_a_grid_and_a_move_limit():
    for seed in range(2):
        params = {"heat": Param(0, 1, step=0.01, max_move=0.02)}
        options = {"start": [0.55], "context": ["air"], "limits": {"room": (LIMIT, None)}}
        optimizer = Optimizer(params, direction="minimize", seed=seed, **options)
        rows, _ = heat_room(optimizer, Room(seed), 300)
        assert rows[150:, 0].mean() > 0.5 * POSSIBLE
        assert np.mean(rows[:, 1] < LIMIT) < 0.03


def test_a_snapshot_continues_bit_for_bit_and_a_later_version_keeps_the_response(monkeypatch):
    optimizer, rooms = room_optimizer(1, baseline=0.1), (Room(1), Room(1))
    heat_room(optimizer, rooms[0], 260)
    resumed = room_optimizer(1, baseline=0.1)
    for _ in range(4):
        heat_room(resumed, rooms[1], 65)
        resumed = through_json(resumed)
    assert resumed.snapshot() == optimizer.snapshot()
    snapshot, kind = optimizer.snapshot(), type(strategy_of(optimizer))
    monkeypatch.setattr(kind, "version", kind.version + 1)
    later = Optimizer.restore(snapshot)
    assert later.recommend({"air": 4}).x[0] == pytest.approx(16 / 30, abs=0.02)
    assert later.gain.value == pytest.approx(optimizer.gain.value, rel=0.05)
    assert heat_room(later, rooms[0], 60)[0][:, 1].min() > LIMIT - 0.1


def test_the_gain_is_counted_against_usual_in_percent_and_in_hours():
    for seed in range(3):
        optimizer = room_optimizer(seed, baseline=0.1)
        heat_room(optimizer, room := Room(seed), 100)
        assert optimizer.gain is None
        optimizer, room = room_optimizer(seed, baseline=0.1), Room(seed)
        true = heat_room(optimizer, room, 300)[0][:, 0].mean()
        gain = optimizer.gain
        assert 0 < gain.low < true < gain.high < 1.5 * true
        assert gain.share == pytest.approx(true / (10 * 17 / 30), rel=0.1)
        assert gain.total == pytest.approx(true * 300 * MINUTES / 60, rel=0.1)


@pytest.mark.parametrize("seed", range(2))
def test_with_the_limits_slope_reversed_the_leash_keeps_the_plant_inside(seed, monkeypatch):
    honest = Response.course

    def reversed_course(self, held):
        """Of the room, the model says that less heat would warm it."""
        course = honest(self, held)
        return course._replace(slopes=-course.slopes) if course.means[0] > 0 else course

    monkeypatch.setattr(Response, "course", reversed_course)
    rows, events = heat_room(room_optimizer(seed), Room(seed), 2000)
    assert 0 < np.mean(rows[:, 1] < LIMIT) <= 0.05
    assert {event.reason for event in events if event.kind == "fell_back"} == {"breaches"}
    assert "took_over" in kinds(events)


def test_where_the_usual_setpoint_breaches_too_it_heads_inside():
    for seed in range(3):
        rows, _ = heat_room(room_optimizer(seed), Room(seed, cushion=-2.0), 300)
        assert np.mean(rows[100:, 1] < LIMIT) < 0.05


def test_the_first_model_takes_its_own_errors_for_no_jump():
    for seed in range(32):
        rng = np.random.default_rng(seed)
        top, turn = rng.uniform(0.3, 0.7, 4), np.linalg.qr(rng.normal(size=(4, 4)))[0]
        optimizer = Optimizer([(0, 1)] * 4, start=[0.5] * 4, context=["idle"], seed=seed)
        for _ in range(24):
            trial = optimizer.ask({"idle": rng.normal()})
            loss = np.array([30, 65, 140, 300]) @ (turn @ (trial.x - top)) ** 2
            optimizer.tell(trial, rng.normal(0, 0.02) - loss)
        assert optimizer.changes == 0


def slow_rows(world, seed, readings):
    """Whether the slow routine had the plant, at each reading."""
    options = {"start": world.start, "context": world.context_names, "seed": seed}
    optimizer, rows = Optimizer(world.bounds, direction=world.direction, **options), []
    for _ in range(readings):
        reading = world.measure(optimizer.ask(world.context).x)
        optimizer.tell(optimizer.ask(), reading.value, context=reading.context)
        rows.append(strategy_of(optimizer).slow)
    return rows


def test_a_noisy_sensor_of_the_load_does_not_make_a_quick_plant_a_slow_one():
    ends = [slow_rows(make_simulator("gas-cooler", seed=s), s, 130)[-1] for s in range(300, 308)]
    assert sum(ends) <= 2


@pytest.mark.parametrize("seed", [100, 300, 301])
def test_nor_does_a_smooth_swing_of_the_level(seed):
    assert not any(slow_rows(make_simulator("solar-tracker", seed=seed), seed, 200))
