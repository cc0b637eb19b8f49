"""Keeps readings apart that an edit of the config has given different meanings.

The journal has each reading's sensors, so an edited objective is worked out again for the earlier
readings, and little is lost. An edited sensor is another matter. Nothing tells whether its `scale`
was mended or the device was set to another unit, so its earlier values are not used again.
"""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any

import structlog

from alspt_stream.adapters._config import LoopConfig, SensorConfig
from alspt_stream.adapters.journal import Journal, JournalReader, Reading, Step
from alspt_stream.adapters.report._recorded import in_present_terms, redefined_since

OBJECTIVE = "objective"  # its name among the units
# About as many as the optimizer's own history holds.
MOST_RELEARNT = 1500
# A topic or a device may be renamed. These keys say which number is taken there, and how.
_DEFINING_KEYS = {"path", "match", "split", "states", "scale", "offset", "counter", "modbus"}


def edits_of_meaning(config: LoopConfig, memory: Mapping[str, Any]) -> dict[str, str]:
    """Each edit in words, by the name of the sensor, the output or the objective."""
    edits, units = {}, config.units()
    for name, was in (memory.get("sensors") or {}).items():
        if name in config.sensors and (now := _definition(config.sensors[name])) != was:
            keys = ", ".join(key for key in {**was, **now} if was.get(key) != now.get(key))
            edits[name] = f"the sensor {name} has another {keys}"
    for name, was in (memory.get("units") or {}).items():
        if name not in config.params and _bare(units.get(name, was)) != _bare(was):
            edits[name] = f"the unit of {name} is {units[name]}, and was {was}"
    if _is_rewritten(config, memory) and config.objective:
        edits[OBJECTIVE] = f"the objective is {config.objective.text}, and was {memory[OBJECTIVE]}"
    used = {OBJECTIVE, *config.context, *config.limits}
    used.update(name for _, each in config.expressions() for name in each.names)
    return {name: words for name, words in edits.items() if name in used}


def follow_meanings(config: LoopConfig, journal: Journal) -> None:
    """Call it before the loop takes a reading."""
    memory, news = journal.memory, dict[str, Any]()
    if edits := edits_of_meaning(config, memory):
        structlog.get_logger().warning(
            "readings have a new meaning, so the model is learnt again and the gain begins afresh",
            loop=config.name,
            edits=list(edits.values()),
        )
        with JournalReader(journal.path) as reader:
            steps, last = _latest_steps(reader), reader.last_entry
        assert last
        names = _redefined(config, set(edits), is_rewritten=_is_rewritten(config, memory))
        news["redefined"] = (memory.get("redefined") or {}) | dict.fromkeys(names, last.seq)
        readings = (_restated(config, step, memory, news) for step in steps)
        journal.relearn(readings, edits=edits.values())
    if config.objective:
        news["sensors"] = {name: _definition(each) for name, each in config.sensors.items()}
        news[OBJECTIVE] = config.objective.text
    if config.units() or memory.get("units"):
        news["units"] = config.units()
    journal.remember(**news)


def _definition(sensor: SensorConfig) -> dict[str, Any]:
    keys = sensor.model_dump(include=_DEFINING_KEYS, exclude_defaults=True)
    keys.get("modbus", {}).pop("device", None)
    return keys


def _bare(unit: str) -> str:
    return "".join(unit.split()).casefold()


def _is_rewritten(config: LoopConfig, memory: Mapping[str, Any]) -> bool:
    was, now = memory.get(OBJECTIVE), config.objective
    return bool(was and now and "".join(was.split()) != "".join(now.text.split()))


def _redefined(config: LoopConfig, edited: set[str], *, is_rewritten: bool) -> list[str]:
    """What was edited, and all that is worked out from that."""
    read = set(config.objective.names) & set(config.sensors) if config.objective else set()
    if OBJECTIVE in edited and not (is_rewritten or read & edited):
        edited = edited | read  # the same sums in another unit: the devices must have changed
    formulas = [*config.outputs.items(), (OBJECTIVE, config.objective)]
    derived = {name for name, each in formulas if each and edited & set(each.names)}
    return sorted(edited | derived)


def _latest_steps(reader: JournalReader) -> list[Step]:
    if reader.counts.readings >= MOST_RELEARNT:
        return reader.recent(MOST_RELEARNT)
    return list(deque(reader.steps(learnt=True), maxlen=MOST_RELEARNT))


def _restated(
    config: LoopConfig, old: Step, before: Mapping[str, Any], now: Mapping[str, Any]
) -> Reading:
    step = in_present_terms(old, now)
    value = step.value
    if value is None and old.value is not None and config.objective:
        # A row of history has no sensors, but its value may be that of one.
        was, stale = str(before.get(OBJECTIVE)), redefined_since(old, now)
        is_sensor = was not in stale and OBJECTIVE not in redefined_since(old, before)
        given = {**({was: old.value} if is_sensor else {}), **step.context, **step.sensors}
        known = {name: each for name, each in given.items() if each is not None}
        known |= config.operands(config.indexed(step.setpoint))
        value = config.objective.evaluate(defaultdict(lambda: math.nan, known))
    context = {name: each for name, each in step.context.items() if name in config.context}
    outputs = {name: each for name, each in step.outputs.items() if name in config.limits}
    return Reading(step.setpoint, None if step.unsafe else value, context, outputs, step.time)
