import hashlib
import json

import pytest
from journals import drive, new_optimizer, sql, write_journal

from alspt_stream import UsageError
from alspt_stream.adapters.journal import Journal, JournalReader, state_at, verify


def set_reading(path, trial, value):
    [(data,)] = sql(path, "SELECT data FROM entries WHERE kind = 'tell' AND trial = ?", trial)
    edited = json.dumps(json.loads(data) | {"value": value}, separators=(",", ":"))
    sql(path, "UPDATE entries SET data = ? WHERE kind = 'tell' AND trial = ?", edited, trial)


def rewrite_digests(path):
    """Seal the entries again, by the recipe in the manual, and drop the later snapshots."""
    [(first,)] = sql(path, "SELECT data FROM snapshots WHERE seq = 0")
    chain = bytes.fromhex(json.loads(first)["chain"])
    for *fields, _ in sql(path, "SELECT * FROM entries ORDER BY seq"):
        text = "|".join("" if field is None else str(field) for field in fields)
        chain = hashlib.blake2b(chain + text.encode(), digest_size=16).digest()
        sql(path, "UPDATE entries SET digest = ? WHERE seq = ?", chain, fields[0])
    sql(path, "DELETE FROM snapshots WHERE seq > 0")


def worst_step(path):
    with JournalReader(path) as reader:
        return max((step for step in reader.steps() if step.value), key=lambda step: step.value)


def test_an_untouched_journal_verifies(path):
    write_journal(path, 200)
    write_journal(path, 120)
    audit = verify(path)
    assert (audit.ok, audit.steps, audit.trial) == (True, 320, None)
    assert json.loads(json.dumps(audit.to_dict()))["ok"] is True


def test_an_altered_reading_is_caught_though_it_changes_no_trial(path):
    write_journal(path, 40)
    honest, worst = verify(path), worst_step(path)
    set_reading(path, worst.trial, worst.value + 1)
    audit = verify(path)
    assert (audit.problem, audit.trial, audit.steps) == ("altered", worst.trial, worst.number - 1)
    assert f"the reading of trial {worst.trial}" in audit.message

    rewrite_digests(path)
    assert verify(path).ok  # The premise: replay alone would have missed it.
    assert verify(path).digest != honest.digest


def test_an_altered_reading_that_matters_is_caught_even_with_new_digests(path):
    write_journal(path, 40)
    worst = worst_step(path)
    set_reading(path, worst.trial, -50.0)
    rewrite_digests(path)
    audit = verify(path)
    assert (audit.problem, audit.trial) == ("differs", worst.trial)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        ("UPDATE entries SET time_us = time_us + 1 WHERE seq = 11", "reading of trial 5"),
        ("UPDATE entries SET data = 'junk' WHERE seq = 10", "setpoint of trial 5"),
        ("UPDATE entries SET data = x'00ff' WHERE seq = 1", "a record (entry 1)"),
        ("DELETE FROM entries WHERE seq IN (10, 11)", "entry 10 is missing"),
        ("DELETE FROM entries WHERE seq < 10", "entry 1 is missing"),
        ("DELETE FROM entries WHERE seq > 30", "entries from 31 on are missing"),
        ("UPDATE snapshots SET data = data || ' ' WHERE seq > 0", "snapshot after entry"),
        ("UPDATE snapshots SET data = data || ' ' WHERE seq = 0", "starts from"),
    ],
)
def test_other_edits_are_caught(path, edit, words):
    write_journal(path, 20)
    sql(path, edit)
    audit = verify(path)
    assert audit.problem == "altered"
    assert words in audit.message


def test_a_noted_digest_can_be_checked_after_the_run_has_gone_on(path):
    write_journal(path, 20)
    noted = verify(path, until=20)
    write_journal(path, 20)
    set_reading(path, 30, 0.0)
    assert verify(path, until=20) == noted


def test_state_at_gives_the_optimizer_just_after_any_reading(path):
    snapshots = {0: new_optimizer().snapshot()}
    with Journal(path, new_optimizer(), keep=400) as journal:
        for step in range(1, 251):
            drive(journal, 1)
            snapshots[step] = journal.snapshot()
        journal.notify_change()
        journal.ask()
    for step in (0, 1, 99, 100, 101, 200, 250):
        assert state_at(path, step).snapshot() == snapshots[step]


@pytest.mark.parametrize(
    ("step", "words"), [(101, "ends at reading 100"), (5, "from 80 up, where"), (90.5, "whole")]
)
def test_a_step_outside_the_history_is_refused(path, step, words):
    write_journal(path, 100, keep=20)
    with pytest.raises(UsageError, match=words):
        state_at(path, step)
    with pytest.raises(UsageError, match=words):
        verify(path, until=step)
