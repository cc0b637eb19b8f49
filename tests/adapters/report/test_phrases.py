import pytest

import alspt_stream
from alspt_stream import Event
from alspt_stream.adapters.report._phrases import event_in_words, state_in_words
from alspt_stream.adapters.report._words import count, duration
from alspt_stream.adapters.service._commands import Command


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ({"state": "offline"}, "Its service is not running"),
        ({"state": "offline", "error": "disk full"}, "Stopped by an error: disk full"),
        ({"state": "paused", "reason": "operator", "detail": "x"}, "Paused by an operator"),
        (
            {"state": "paused", "reason": "disabled", "detail": "load > 5 is false"},
            "Paused until load > 5",
        ),
        (
            {"state": "holding", "reason": "waiting", "detail": "for the broker"},
            "Waiting for the broker",
        ),
        (
            {"state": "running", "held_back_by": ["room", "breach"]},
            "Tracking the best setpoint, held back by the limit on room and an earlier breach",
        ),
        (
            {"state": "holding", "reason": "guard", "detail": "a < b is false: "},
            "Holding, because the guard a < b was broken",
        ),
        ({"state": "dozing", "reason": "new_moon"}, "Dozing: new moon"),
    ],
)
def test_a_state_in_words(status, words):
    assert state_in_words(status) == words


def test_a_limit_holds_back_the_advice_and_is_not_why_nothing_is_written():
    words = state_in_words({"state": "running", "mode": "advise", "held_back_by": ["room"]})
    assert words.endswith("writes no setpoint. Its advice is held back by the limit on room")


def test_every_public_event_has_words_of_its_own():
    members = (getattr(alspt_stream, name) for name in alspt_stream.__all__)
    kinds = [each.kind for each in members if each in Event.__subclasses__()]
    assert len(kinds) >= 10
    for kind in kinds:
        event = {"kind": kind, "trial_id": 1, "name": "air", "marker": "raw"}
        assert "raw" not in event_in_words(event), kind
    assert event_in_words({"kind": "new_kind", "marker": "raw"}) == "New kind: marker raw"


@pytest.mark.parametrize(
    ("event", "words"),
    [
        *(({"kind": "command", "command": each.value}, "An operator ") for each in Command),
        (
            {"kind": "fell_back", "reason": "breaches"},
            "Began to fall back towards the usual setpoint, "
            "because the limits were breached too often",
        ),
        ({"kind": "sensor_failed", "name": "t", "reason": "frozen"}, "The sensor of t is frozen"),
        ({"kind": "changed_by_hand", "params": {"x": 2}}, "Someone or something else set x = 2"),
        (
            {"kind": "second_service", "service": "pi:7"},
            "A second service runs this loop too (pi:7)",
        ),
        ({"kind": "session_lost"}, "The broker lost its session, and with it any command"),
        (
            {"kind": "commands_withheld", "topic": "t"},
            "The broker withholds its commands, so a pause",
        ),
        ({"kind": "usual failed", "error": "x"}, "The usual setpoint could not be read: x"),
        ({"kind": "mode", "mode": "control"}, "Switched to control"),
        ({"kind": "objective", "objective": "a", "was": "b"}, "The objective was edited: it is a"),
        ({"kind": "context failed", "error": "x"}, "The context could not be measured: x"),
        (
            {"kind": "setpoint_not_taken", "written": {"x": 2}, "shown": {"x": 1, "y": None}},
            "The device did not take the setpoint x = 2. It shows x = 1",
        ),
        (
            {"kind": "safe_setpoint", "params": {"x": 1}, "cause": "t < 8 is false: t = 9"},
            "Wrote the safe setpoint (x = 1), because the guard t < 8 was broken (t = 9)",
        ),
    ],
)
def test_the_services_events_in_words(event, words):
    assert " ".join(event_in_words(event).split()).startswith(words)


def test_one_of_a_thing_is_singular():
    assert [count(1, "breach"), count(2, "breach")] == ["1 breach", "2 breaches"]
    assert [duration(1), duration(7200)] == ["1 second", "2 hours"]
