"""A later release, whose strategy asks for other setpoints, takes over after a crash."""

import pytest
from journals import PARAMS, crash_copy, drive, new_optimizer, reading, sql, write_journal

import alspt_stream
from alspt_stream import Optimizer
from alspt_stream._strategies.paper import Paper
from alspt_stream.adapters.journal import Journal, JournalReader, state_at, verify


@pytest.fixture
def crashed(path, tmp_path, monkeypatch):
    """A journal with 30 readings after its last snapshot, and the trial that was pending."""
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 131)
        pending = journal.ask()
        copy = crash_copy(path, tmp_path / "crashed.db")
    ask_otherwise(monkeypatch)
    return copy, pending


def ask_otherwise(monkeypatch):
    propose = Paper.propose

    def propose_otherwise(self):
        point, purpose = propose(self)
        return (0.99 * point if purpose == "probe" else point), purpose

    monkeypatch.setattr(Paper, "propose", propose_otherwise)
    monkeypatch.setattr(Paper, "version", Paper.version + 1)
    monkeypatch.setattr(alspt_stream, "__version__", "9.0")


def test_the_same_trial_is_pending_and_no_reading_is_lost(crashed):
    path, pending = crashed
    for _ in range(2):
        with Journal(path, new_optimizer()) as journal:
            assert (journal.evaluations, journal.pending, journal.ask()) == (131, pending, pending)
            assert journal.best.value == pytest.approx(0, abs=0.01)
    with JournalReader(path) as reader:
        assert reader.optimizer().pending != pending  # The premise: this strategy differs.


def test_the_reading_is_learnt_at_the_setpoint_that_the_plant_was_given(crashed):
    path, pending = crashed
    with Journal(path, new_optimizer()) as journal:
        [breach] = journal.tell(pending, 1.0, applied={"rpm": 2500}, unsafe=True)
        assert breach.params == {"flow": pending.params["flow"], "rpm": 2500}
        assert journal.ask().id == pending.id + 1


def test_the_run_goes_on_and_its_later_states_are_exact(crashed):
    path, pending = crashed
    with Journal(path, new_optimizer()) as journal:
        journal.tell(pending.id, reading(pending))
        drive(journal, 18)
        snapshot = journal.snapshot()
        drive(journal, 140)
        assert journal.best.params["flow"] == pytest.approx(3, abs=0.2)
    assert state_at(path, 150).snapshot() == snapshot


def test_the_audit_names_the_first_difference_and_the_other_release(crashed):
    path, _ = crashed
    audit = verify(path)
    assert (audit.problem, audit.trial, audit.steps) == ("differs", 2, 1)
    assert "Every digest matches. Another release (" in audit.message
    assert "this is 9.0" in audit.message


def test_once_this_release_has_taken_over_the_audit_replays_from_there(crashed):
    path, _ = crashed
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 20)
    audit = verify(path)
    assert (audit.ok, audit.steps) == (True, 1 + 20)
    assert "Up to reading 131, an earlier release chose the trials" in audit.message
    sql(path, "UPDATE entries SET time_us = 0 WHERE seq = 101")
    assert verify(path).problem == "altered"


def test_a_state_is_found_past_an_edit_that_the_earlier_releases_trial_outlasted(path, monkeypatch):
    with Journal(path, new_optimizer()) as journal:
        drive(journal, 5)
        trial = journal.ask()
        journal.update(context=["load"])
        journal.tell(trial, reading(trial))
        drive(journal, 5)
    ask_otherwise(monkeypatch)
    assert state_at(path, 9).evaluations == 9


def test_a_build_that_wrote_another_format_is_held_only_to_its_trials(path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr("alspt_stream.adapters.journal._state.FORMAT_VERSION", 2)
        snapshot = Optimizer.snapshot
        earlier.setattr(Optimizer, "snapshot", lambda self: snapshot(self) | {"dropped": 1})
        write_journal(path, 10)
    audit = verify(path)
    assert (audit.ok, audit.steps) == (True, 10)
    assert "Another build of release" in audit.message


def test_an_edit_withdraws_a_trial_that_only_the_earlier_release_asked_for(crashed):
    path, pending = crashed
    with Journal(path, new_optimizer(params=PARAMS | {"flow": (0, 4)})) as journal:
        assert (journal.pending, journal.ask().id) == (None, pending.id + 1)
    assert verify(path).ok
