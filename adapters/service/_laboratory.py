"""Gives each late result to the trial that was in force when its sample was taken.

The journal knows which trial that was, so a restart loses nothing.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from alspt_stream.adapters._expressions import Expression
from alspt_stream.adapters.journal import JournalReader, Step
from alspt_stream.adapters.service._loop import Loop
from alspt_stream.adapters.service._supervisor import Quality, Sample
from alspt_stream.adapters.service._supervisor.signals import Signal

# A laboratory's clock may be this many seconds ahead. More is taken for a wrong time zone.
MOST_AHEAD = 300.0


class Result(NamedTuple):
    sensor: str
    value: float
    taken: float


class Laboratory:
    def __init__(self, loop: Loop) -> None:
        self._loop, self._config, self._journal = loop, loop.config, loop.journal
        self._signals = {name: Signal(each) for name, each in loop.config.late_sensors.items()}
        stored = loop.journal.memory.get("late_results") or {}
        self._latest = {each.sensor: each for each in self._recalled(stored.get("latest", ()))}
        self._waiting = self._recalled(stored.get("waiting", ()))  # for their trial to be told
        self._shown: dict[str, tuple[float, float]] = {}  # each sensor's last value, and since when

    def _recalled(self, stored: Iterable[list[object]]) -> list[Result]:
        return [each for each in map(Result._make, stored) if each.sensor in self._signals]

    def values(self) -> dict[str, float | None]:
        """The result of each sensor's latest sample, and the limited outputs that these give."""
        known = {name: each.value for name, each in self._latest.items()}
        return {**dict.fromkeys(self._signals), **known, **self._outputs(known)}

    def breached(self) -> list[str]:
        """The limits that the latest samples have passed."""
        return self._passed(self._outputs({name: x.value for name, x in self._latest.items()}))

    def take(self, samples: Iterable[Sample]) -> None:
        """Those that came in one message are amended together."""
        now = time.time()
        results = [result for sample in samples if (result := self._result_of(sample, now))]
        if not results:
            return
        was_breached = self.breached()
        for each in results:
            if each.taken >= self._latest.get(each.sensor, each).taken:
                self._latest[each.sensor] = each
        if self._place(results, was_breached) or self.breached() != was_breached:
            self._remember()
            self._loop.announcer.now()

    def review(self) -> None:
        """The pending trial has ended."""
        if waiting := self._waiting:
            self._waiting = []
            self._place(waiting, [])
            self._remember()

    def _result_of(self, sample: Sample, now: float) -> Result | None:
        name, signal = sample.signal, self._signals[sample.signal]
        config = self._config.late_sensors[name]
        if not signal.is_news(sample) or sample.quality is Quality.MISSING:
            return None
        if sample.value is None or (value := signal.clean(sample.value)) is None:
            self._refuse(name, str(signal.problem))
        elif sample.taken is None and sample.time is None:
            self._refuse(name, "it was stored by the broker, so its age is unknown; use taken")
        elif sample.taken is None:
            return (
                Result(name, value, now - (config.delay or 0))
                if self._is_new(name, value)
                else None
            )
        elif sample.taken > now + MOST_AHEAD:
            self._refuse(name, "its sample was taken in the future; check the clock and time zone")
        elif (result := Result(name, value, sample.taken)) != self._latest.get(name):
            return result
        return None

    def _is_new(self, name: str, value: float) -> bool:
        """A register shows its last result for ever, and what it shows at first is of any age."""
        config, now = self._config.late_sensors[name], time.monotonic()
        before, since = self._shown.setdefault(name, (value if config.modbus else math.nan, now))
        if value == before and now - since < (
            config.cached_for or (math.inf if config.modbus else 0)
        ):
            return False
        self._shown[name] = value, now
        return True

    def _place(self, results: list[Result], was_breached: list[str]) -> bool:
        """True if any was news to the journal."""
        by_time: dict[float, dict[str, float]] = defaultdict(dict)
        for each in results:
            by_time[each.taken][each.sensor] = each.value
        is_news, pending = False, self._journal.pending
        for taken, sensors in by_time.items():
            with JournalReader(self._journal.path) as reader:
                trial, step = reader.trial_at(taken)
            if pending and trial == pending.id:
                is_news |= self._hold(sensors, taken)
            elif step and (news := {n: x for n, x in sensors.items() if n not in step.sensors}):
                self._amend(step, news)
                is_news = True
            elif not (step and sensors.items() <= step.sensors.items()):
                is_news |= self._keep_apart(sensors, was_breached, has_trial=step is not None)
        return is_news

    def _hold(self, sensors: Mapping[str, float], taken: float) -> bool:
        """Of a sensor that streams, only the first value waits, and the first that is a breach."""

        def kind(name: str, value: float) -> tuple[str, list[str]]:
            return name, self._passed(self._outputs({name: value}))

        held = [kind(each.sensor, each.value) for each in self._waiting]
        news = [Result(n, x, taken) for n, x in sensors.items() if kind(n, x) not in held]
        self._waiting += news
        return bool(news)

    def _amend(self, step: Step, news: Mapping[str, float]) -> None:
        config = self._config
        known = {name: value for name, value in step.sensors.items() if value is not None}
        known |= {**config.operands(config.indexed(step.setpoint)), **news}
        outputs = self._outputs(known, reading=news)
        value = _result(config.objective, known, news) if step.later else None
        assert step.trial
        if not self._loop.amend(step.trial, value, outputs=outputs, sensors=news):
            self._report_breach(self._passed(outputs), {**news, **outputs})

    def _keep_apart(
        self, sensors: Mapping[str, float], was_breached: list[str], *, has_trial: bool
    ) -> bool:
        """Nothing is learnt from a result without a trial of its own, but a breach must be seen."""
        if not has_trial:
            what = "a late result is not learnt, as no trial was in force when it was sampled"
            self._loop.complaints.add(what, sensors=dict(sensors))
        outputs = self._outputs(sensors)
        passed = [name for name in self._passed(outputs) if name not in was_breached]
        self._report_breach(passed, {**sensors, **outputs})
        return bool(passed)

    def _report_breach(self, passed: list[str], sensors: Mapping[str, float]) -> None:
        if passed:
            what = "a late result that no trial could take is past its limit"
            self._loop.warn("breach_between_readings", what, breached=passed, sensors=sensors)
            facts = self._loop.plant()
            facts["breached"] = passed
            self._journal.record({**facts.pop("sensors"), **sensors}, is_breach=True, **facts)

    def _outputs(
        self, known: Mapping[str, float], reading: Iterable[str] | None = None
    ) -> dict[str, float]:
        """Those that can be worked out from `known`, and that read one of these late sensors."""
        late = self._signals if reading is None else reading
        found = {name: _result(each, known, late) for name, each in self._config.outputs.items()}
        return {name: value for name, value in found.items() if value is not None}

    def _passed(self, outputs: Mapping[str, float]) -> list[str]:
        return [name for name, x in outputs.items() if self._config.limits[name].is_passed_by(x)]

    def _refuse(self, sensor: str, cause: str) -> None:
        self._loop.complaints.add("no reading", sensor, sensor=sensor, cause=cause)
        self._loop.announcer.ignored += 1

    def _remember(self) -> None:
        latest = list(self._latest.values())
        self._journal.remember(late_results={"latest": latest, "waiting": self._waiting})


def _result(
    formula: Expression | None, known: Mapping[str, float], late: Iterable[str]
) -> float | None:
    if formula is None or set(formula.names).isdisjoint(late):
        return None
    value = formula.evaluate({name: known.get(name, math.nan) for name in formula.names})
    return None if math.isnan(value) else value
