"""An edit of the config that changes what the readings mean."""

from copy import deepcopy

import pytest

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.journal import Journal, verify
from alspt_stream.adapters.report import Run
from alspt_stream.adapters.report._charts import failures
from alspt_stream.adapters.service._meanings import edits_of_meaning, follow_meanings

LOOP = {
    "name": "pump",
    "direction": "minimize",
    "seed": 1,
    "objective": "power",
    "unit": "W",
    "baseline": 0.3,
    "params": {"x": {"low": 0, "high": 10, "start": 8, "max_move": 2, "topic": "set"}},
    "sensors": {"power": {"topic": "power"}, "spare": {"topic": "spare"}},
}
IN_KILOWATTS = {"power": {"topic": "power", "scale": 0.001}}


@pytest.fixture
def start(tmp_path):
    """Opens the journal as a service does, with these keys edited."""

    def open_journal(**edits):
        config = parse_config({"loop": deepcopy(LOOP) | edits}).only()
        journal = Journal(tmp_path / "pump.db", config.optimizer())
        follow_meanings(config, journal)
        return journal

    return open_journal


def drive(journal, trials, *, value_scale=1.0, sensor_scale=1.0):
    """At most 500 W can be saved."""
    for _ in range(trials):
        trial = journal.ask()
        watts = 1000 + 20 * (trial.params["x"] - 3) ** 2
        journal.tell(trial, watts * value_scale, sensors={"power": watts * sensor_scale})
    return trial


def test_an_edited_objective_is_worked_out_again_and_its_gain_begins_afresh(start):
    with start() as journal:
        last = drive(journal, 150)
        assert journal.gain.value > 100
    with start(objective="power / 1000", unit="kW") as journal:
        assert (journal.gain, journal.evaluations, journal.changes) == (None, 150, 1)
        assert journal.best.value == pytest.approx(1, abs=0.02)
        assert journal.best.params["x"] == pytest.approx(3, abs=0.3)
        first = journal.ask()
        assert (first.id, abs(first.x[0] - last.x[0]) <= 2 + 1e-9) == (151, True)
        drive(journal, 150, value_scale=0.001)
        assert 0.1 < journal.gain.value < 0.5
    assert verify(journal.path).ok
    run = Run.from_journal(journal.path)
    assert (run.superseded, failures(run), max(run.readings[150:]) < 2) == (150, [], True)
    assert not any(run.readings[:150] > 0)
    with start(objective="power / 1000", unit="kW") as journal:
        assert (journal.changes, journal.gain is None) == (1, False)


@pytest.mark.parametrize("edit", [{"unit": "kW"}, {"sensors": IN_KILOWATTS}])
def test_values_whose_scale_cannot_be_known_are_never_used_again(start, edit):
    with start() as journal:
        drive(journal, 40)
    with start(**edit) as journal:
        assert journal.best is None
        drive(journal, 40, value_scale=0.001, sensor_scale=0.001)
    with start(**edit, objective="2 * power") as journal:
        assert journal.predict([8]).value == pytest.approx(3, abs=0.1)


def test_what_a_breach_has_closed_stays_closed(start):
    with start() as journal:
        while (trial := journal.ask()).x[0] > 5:
            journal.tell(trial, 1000 + 20 * (trial.x[0] - 3) ** 2, sensors={"power": 1})
        journal.tell(trial, None, unsafe=True)
    with start(objective="power + 9 * x") as journal:
        assert journal.best.x[0] > trial.x[0]
        assert journal.ask().x[0] > trial.x[0]


def test_history_is_kept_where_its_value_is_a_sensors(start):
    with start() as journal:
        journal.learn_history([([x % 10], 1000 + 20 * (x % 10 - 3) ** 2) for x in range(40)])
    with start(objective="power / 1000") as journal:
        assert journal.predict([8]).value == pytest.approx(1.5, abs=0.05)


def test_a_plant_that_answers_asks_in_another_unit_begins_afresh(tmp_path):
    for unit, is_known in (("W", False), ("W", True), ("kW", False)):
        loop = {"name": "rig", "unit": unit, "params": {"x": {"low": 0, "high": 10}}}
        config = parse_config({"loop": loop}).only()
        with Journal(tmp_path / "rig.db", config.optimizer()) as journal:
            follow_meanings(config, journal)
            assert (journal.best is not None) is is_known
            drive(journal, 5)


@pytest.mark.parametrize(
    "edit",
    [
        {"unit": " w"},
        {"unit": None},
        {"objective": " power "},
        {"sensors": {"power": {"topic": "renamed", "timeout": 9, "unit": "W"}}},
        {"sensors": {"power": {"topic": "power"}, "spare": {"topic": "spare", "scale": 2}}},
    ],
)
def test_an_edit_that_changes_no_meaning_costs_nothing(start, edit):
    with start() as journal:
        assert edits_of_meaning(parse_config({"loop": LOOP | edit}).only(), journal.memory) == {}
