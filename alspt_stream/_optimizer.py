"""The public face of the core. It checks every call, and converts names, units and sign."""

import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from alspt_stream import _files
from alspt_stream._checks import Time, check_flag, check_reading, check_time, is_whole
from alspt_stream._errors import DataError, UsageError
from alspt_stream._events import Event, ReadingIgnored
from alspt_stream._gain.comparison import Gain
from alspt_stream._run import handover, snapshot
from alspt_stream._run.choosing import begin
from alspt_stream._run.run import READ_BACK_SLACK as READ_BACK_SLACK
from alspt_stream._run.setup import Direction as Direction
from alspt_stream._run.setup import Setup
from alspt_stream._space.param import Params
from alspt_stream._space.rules import GivenRules, Rule
from alspt_stream._space.sensors import Limit, Limits, Measured
from alspt_stream._space.space import Setpoint
from alspt_stream._strategies.base import Settings
from alspt_stream._trial import Estimate, Trial


class Optimizer:
    """Keeps a system at its best setpoint while that best keeps moving.

    >>> optimizer = Optimizer({"flow": (0, 5)}, start={"flow": 1.0}, seed=1)
    >>> for _ in range(300):
    ...     trial = optimizer.ask()
    ...     events = optimizer.tell(trial, -((trial.params["flow"] - 3) ** 2))
    >>> round(optimizer.best.params["flow"], 1)
    3.0

    A call that raises changes nothing. One optimizer serves one thread at a time.

    Args:
        params: Names to `(low, high)`, `Param` or `Choice`, or a sequence of those, which are
            then named x0, x1, ...
        direction: Whether higher or lower readings are better.
        strategy: "live", "search" or "paper"; or its settings, as a model or as a mapping with
            a "name".
        start: Where the plant stands now. It is the first trial.
        seed: Makes the run repeatable. Without one, a seed is drawn.
        context: The names of up to 16 conditions that are measured and cannot be set.
        limits: Up to 16 measured outputs to keep in range, as names to `(low, high)`. Either end
            may be None.
        rules: Up to 32 linear conditions on the setpoint. No trial, move or `best` breaks one.
        baseline: The share of readings, up to 0.5, to take at `usual` in order to measure `gain`.
        response_time: About how long a step takes to show 95% of its effect: seconds if you give
            `time`, else readings. 0 says at once. It is a hint, which the readings may overrule.
    """

    def __init__(
        self,
        params: Params,
        *,
        direction: Direction = "maximize",
        strategy: str | Settings | Mapping[str, Any] = "live",
        start: Setpoint | None = None,
        seed: int | None = None,
        context: Iterable[str] | None = None,
        limits: Limits | None = None,
        rules: GivenRules | None = None,
        baseline: float = 0.0,
        response_time: float | None = None,
    ) -> None:
        settings = context, limits, rules, baseline, response_time
        self._run = begin(Setup(params, direction, strategy, start, seed, *settings))

    def ask(
        self,
        context: Measured | None = None,
        *,
        usual: Setpoint | None = None,
        time: Time | None = None,
    ) -> Trial:
        """The setpoint to apply next. It stays the same until it is told.

        Args:
            context: The conditions now. A name left out, None, NaN or ±inf keeps its last value.
            usual: What the site's own controller would apply now. Trials begin around it, the gain
                is counted against it, and it is the fallback. A name left out keeps its last
                value, at first that of `start`.
            time: Now, in seconds from any origin or as a datetime. Without it, each reading is
                one step.

        Raises:
            DataError: A value is no number or no time, or a name is unknown.
        """
        run = self._run
        if context is None and usual is None and time is None:
            return run.ask(None)
        setup, seconds = run.setup, check_time(time)
        now = None if context is None else setup.sensors.parse_context(context, run.context)
        if usual is not None:
            last = run.last_usual()
            run.set_usual(setup.whole.parse(usual, "usual", DataError, last))
        run.clock.set(seconds)
        return run.ask(now)

    def tell(
        self,
        trial_or_id: Trial | int,
        value: Any,
        *,
        applied: Setpoint | None = None,
        unsafe: bool = False,
        context: Measured | None = None,
        outputs: Measured | None = None,
        time: Time | None = None,
        later: bool = False,
    ) -> tuple[Event, ...]:
        """Take a trial's reading, and return the events that it caused.

        Args:
            trial_or_id: A trial that was already told is ignored; one never issued raises.
            value: One number. None, NaN and ±inf are failed readings.
            applied: The setpoint really used. Names that it leaves out were applied as asked.
            unsafe: A limit was breached here. The reading, if any, is not learnt from.
            context: The conditions during the reading. By default they are those of the ask.
            outputs: The outputs that have limits. One left out, None or NaN teaches nothing.
            time: When the reading ended, as for `ask`.
            later: What is left out will come through `amend`, so a value of None is no failure.

        Raises:
            DataError: A value is no number, or a name is unknown.
            UsageError: The trial did not come from this optimizer.
        """
        run, setup = self._run, self._run.setup
        is_pending = trial_or_id is run.pending and trial_or_id is not None
        trial_id = run.issued if is_pending else self._check_id(trial_or_id)
        reading, seconds = check_reading(value), None if time is None else check_time(time)
        if unsafe is not False or later is not False:
            unsafe, later = check_flag("unsafe", unsafe), check_flag("later", later)
        during, measured = run.asked_context, setup.sensors.no_outputs
        if context is not None or outputs is not None:
            during = setup.sensors.parse_context(context, during)
            measured = setup.sensors.parse_outputs(outputs)
        if run.pending is None or trial_id != run.issued:
            return (ReadingIgnored(trial_id, "its trial was already told, or withdrawn"),)
        x = (
            None
            if applied is None
            else setup.whole.parse(applied, "applied", DataError, run.pending.x)
        )
        signed = None if reading is None else setup.sign * reading
        run.clock.set(seconds)
        return run.tell(signed, x, unsafe, during, measured, later)

    def amend(
        self,
        trial_or_id: Trial | int,
        value: Any = None,
        *,
        outputs: Measured | None = None,
        unsafe: bool = False,
    ) -> tuple[Event, ...]:
        """Take a result that has come late, and return the events that it caused.

        It counts for the setpoint, conditions and time of its own trial. Results may come in any
        order, until 1,500 more trials have been issued. One that is older, or that its trial has
        already, is ignored with an event. Only `live` learns from late values.

        Args:
            trial_or_id: A trial that has been told.
            value: The reading, if the trial was told without one.
            outputs: Outputs that the trial was told without.
            unsafe: The trial has turned out to be unsafe. The optimizer turns back as soon as no
                trial is pending.

        Raises:
            DataError: A value is no number, or a name is unknown.
            UsageError: The trial did not come from this optimizer, or has not been told yet.
        """
        run, setup = self._run, self._run.setup
        trial_id, reading = self._check_id(trial_or_id), check_reading(value)
        measured, unsafe = setup.sensors.parse_outputs(outputs), check_flag("unsafe", unsafe)
        if run.pending is not None and trial_id == run.issued:
            raise UsageError(f"trial: id {trial_id} is still pending; give its results to tell()")
        signed = None if reading is None else setup.sign * reading
        return run.amend(trial_id, signed, measured, unsafe)

    def _check_id(self, trial_or_id: object) -> int:
        run = self._run
        trial_id: Any = trial_or_id.id if isinstance(trial_or_id, Trial) else trial_or_id
        if not is_whole(trial_id):
            raise UsageError(f"trial: give a Trial or its id, not {trial_or_id!r}")
        if not 1 <= trial_id <= run.issued:
            raise UsageError(f"trial: id {trial_id} was never issued; tell what ask() returned")
        pending = run.pending if trial_id == run.issued else None
        if pending and isinstance(trial_or_id, Trial) and trial_or_id != pending:
            raise UsageError(f"trial: {trial_or_id} was issued by another optimizer")
        return int(trial_id)

    def learn(
        self,
        params: Setpoint,
        value: Any,
        *,
        context: Measured | None = None,
        outputs: Measured | None = None,
        time: Time | None = None,
    ) -> None:
        """Take a reading that was not asked for: history, oldest first, or an operator's own.

        It is no trial, and does not move the plant's position. Only `live` learns from it.

        Args:
            params: Where the plant stood. That may be outside the bounds and the rules.
            value: The reading, as for `tell`.
            context: The conditions during the reading. They become the latest conditions.
            outputs: The outputs that have limits.
            time: When the reading ended, as for `ask`.
        """
        run, setup = self._run, self._run.setup
        x, reading = setup.whole.parse(params, "params", DataError), check_reading(value)
        during = setup.sensors.parse_context(context, run.context)
        measured = setup.sensors.parse_outputs(outputs)
        run.clock.set(check_time(time))
        run.learn(x, None if reading is None else setup.sign * reading, during, measured)

    def notify_change(self) -> None:
        """Say that the plant has changed. A pending trial stays, and is told as usual."""
        self._run.notify_change()

    def notify_setpoint(self, setpoint: Setpoint, *, time: Time | None = None) -> None:
        """The plant was put at `setpoint` outside any trial, say to keep it safe.

        A pending trial is withdrawn, and `max_move` counts from there.
        """
        run = self._run
        x = run.setup.whole.parse(setpoint, "setpoint", UsageError)
        run.clock.set(check_time(time))
        run.notify_setpoint(x)

    def update(
        self,
        params: Params | None = None,
        context: Iterable[str] | None = None,
        limits: Limits | None = None,
        rules: GivenRules | None = None,
        baseline: float | None = None,
        start: Setpoint | None = None,
        response_time: float | None = None,
    ) -> None:
        """Change settings, and keep what was learnt. None keeps a setting as it is.

        A start that is no longer allowed moves to the nearest setpoint that is. A pending trial
        that is no longer allowed is withdrawn.

        Args:
            params: New ranges for some or all of the parameters. None can be added.
            context: The whole new list of context names.
            limits: All of the limits from now on.
            rules: All of the rules from now on.
            baseline: The new share of readings to take at `usual`.
            start: The setpoint to compare with. With another one, `gain` begins afresh.
            response_time: The new hint.
        """
        edits = {"context": context, "limits": limits, "rules": rules, "baseline": baseline}
        setup = handover.edited(
            self._run.setup, params, start, response_time=response_time, **edits
        )
        self._run = handover.hand_over(self._run, setup)

    def forget(self) -> None:
        """Drop all readings, when they have come to mean something else, such as another unit.

        The model and the gain begin afresh, a pending trial is withdrawn, and it counts as a
        change. The plant's position and the regions that breaches have closed are kept.
        """
        self._run = handover.without_readings(self._run)

    def update_params(self, params: Params) -> None:
        """Change bounds, steps or move limits, and keep what was learnt. See `update`."""
        self.update(params)

    @property
    def best(self) -> Estimate | None:
        """What to apply under the latest conditions. None until the first good reading."""
        return self._run.advice(None)

    def recommend(self, context: Measured | None = None) -> Estimate | None:
        """`best` under other conditions, or None far from all that were seen. It alters nothing."""
        run = self._run
        conditions = run.setup.sensors.parse_context(context, run.context)
        if np.array_equal(conditions, run.context, equal_nan=True):
            return self.best
        return run.advice(conditions)

    def predict(self, params: Setpoint, context: Measured | None = None) -> Estimate | None:
        """The reading to expect at a setpoint, or None without a model of it. It alters nothing."""
        run, setup = self._run, self._run.setup
        x = setup.whole.parse(params, "params", UsageError)
        return run.predict(x, setup.sensors.parse_context(context, run.context))

    @property
    def optima(self) -> tuple[Estimate, ...]:
        """The optima that are known, the best first. With a `Choice`, the rival modes are too."""
        sign = self._run.setup.sign
        return tuple(sorted(self._run.estimates(), key=lambda each: -sign * each.value))

    @property
    def gain(self) -> Gain | None:
        """The gain over `usual`. None without a baseline, or until it can be told."""
        baseline = self._run.baseline
        return None if baseline is None else baseline.gain(self._run.strategy)

    @property
    def gain_withheld(self) -> str | None:
        """Why `gain` is None, in words. It is None itself while there is a gain."""
        run = self._run
        if run.baseline is None:
            return "no baseline is being measured"
        return None if self.gain else run.baseline.why_withheld(run.strategy)

    @property
    def usual(self) -> dict[str, Any] | None:
        """The latest `usual`, inside the bounds and rules. It is `start` until one is given."""
        run = self._run
        return self.start if run.usual is None else run.setup.whole.to_params(run.whole_usual())

    @property
    def response_time(self) -> float | None:
        """How long a step takes to show 95% of its effect, as learnt, or None while unknown.

        It is that of the slowest of the objective and the limits, in seconds if `time` is given,
        else in readings.
        """
        return self._run.response_time()

    @property
    def fallback(self) -> str | None:
        """The reason of the `FellBack` that is in force, or None while the optimizer leads."""
        return self._run.domain.leash.reason

    @property
    def held_back_by(self) -> tuple[str, ...]:
        """The limits that keep `best` from being better, and "breach" if an earlier one does."""
        return self._run.held_back_by()

    @property
    def context(self) -> dict[str, float | None]:
        """The latest conditions by name. A value that was never given is None."""
        pairs = zip(self.context_names, self._run.context.tolist(), strict=True)
        return {name: None if math.isnan(value) else value for name, value in pairs}

    @property
    def changes(self) -> int:
        """The changes so far, detected or notified."""
        return self._run.changes

    @property
    def evaluations(self) -> int:
        """The trials told so far."""
        return self._run.evaluations

    @property
    def pending(self) -> Trial | None:
        """The trial that was asked for and is not told yet."""
        return self._run.pending

    @property
    def params(self) -> Mapping[str, Any]:
        """The parameters by name, each a `Param` or a `Choice`."""
        return MappingProxyType(self._run.setup.whole.params)

    @property
    def start(self) -> dict[str, Any] | None:
        """The start by name, if one was given."""
        setup = self._run.setup
        if setup.whole_start is None:
            return None
        named = dict(zip(setup.whole.params, setup.whole_start.tolist(), strict=True))
        chosen = setup.whole.to_params(setup.whole_start)
        return named | {name: chosen[name] for name in setup.whole.choices}

    @property
    def context_names(self) -> tuple[str, ...]:
        """The names of the context values."""
        return self._run.setup.sensors.context_names

    @property
    def limits(self) -> Mapping[str, Limit]:
        """Each output's `(low, high)`, with None for an open end."""
        return MappingProxyType(self._run.setup.sensors.limits)

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The rules on the setpoint."""
        return self._run.setup.modes.rules

    @property
    def baseline(self) -> float:
        """The share of readings to take at `usual`."""
        return self._run.setup.baseline

    @property
    def direction(self) -> Direction:
        """Whether it maximises or minimises."""
        return self._run.setup.direction

    @property
    def settings(self) -> Settings:
        """The strategy's name and settings."""
        return self._run.setup.settings

    @property
    def seed(self) -> int:
        """The seed, as given or as drawn."""
        return self._run.setup.seed

    def definition(self) -> dict[str, Any]:
        """JSON-ready arguments, such that `Optimizer(**definition)` begins this run again."""
        return self._run.setup.definition()

    def snapshot(self) -> dict[str, Any]:
        """The whole state as JSON-ready data, for `restore`."""
        return snapshot.pack(self._run)

    @classmethod
    def restore(cls, data: Mapping[str, Any]) -> Self:
        """Continue from a snapshot: bit for bit, unless the strategy has changed since."""
        run = snapshot.unpack(data)
        self = cls(**run.setup.definition())
        self._run = run
        return self

    def save(self, path: _files.Location) -> None:
        """Write a snapshot. A crash leaves the old file or the new one, whole."""
        _files.write_json(path, self.snapshot())

    @classmethod
    def load(cls, path: _files.Location) -> Self:
        """Continue from a file that `save` wrote."""
        data = _files.read_json(path)
        try:
            return cls.restore(data)
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
