"""Writes setpoints to a device's own topics, and keeps track of where it stands."""

import asyncio
import math
import time
from collections.abc import Mapping
from string import Template

import numpy as np

from alspt_stream._optimizer import READ_BACK_SLACK
from alspt_stream._space import Space
from alspt_stream.adapters._config import LoopConfig
from alspt_stream.adapters.mqtt._connection import Connection
from alspt_stream.adapters.mqtt._sensors import ReadBack, latest, readbacks_of

Setpoint = dict[str, float]

# Enough for any actuator, and few enough to drop the float error of 0.1 + 0.2.
WRITTEN_DIGITS = 12


class Device:
    def __init__(self, config: LoopConfig, connection: Connection) -> None:
        self._config, self._connection = config, connection
        self._space = space = Space({name: each.param for name, each in config.params.items()})
        safe = np.array([each.safe_value for each in config.params.values()], float)
        self.safe: Setpoint = space.to_params(space.snap(safe))
        self.readbacks = readbacks_of(config)
        self.setpoint: Setpoint | None = None
        """What was written last."""
        self.written_at = -math.inf
        self._payloads: dict[str, str] = {}
        self._deliveries: dict[str, asyncio.Future[bool]] = {}

    def render(self, setpoint: Mapping[str, float]) -> dict[str, str]:
        """The payload of each parameter."""
        texts = {
            name: np.format_float_positional(
                value + 0.0, WRITTEN_DIGITS, fractional=False, trim="-"
            )
            for name, value in setpoint.items()
        }
        return {
            name: Template(param.payload).substitute(texts, value=texts[name])
            for name, param in self._config.params.items()
        }

    def changes(self, setpoint: Setpoint) -> dict[str, str]:
        """The payloads that the device does not have yet, or has not taken."""
        return {
            name: payload
            for name, payload in self.render(setpoint).items()
            if payload != self._payloads.get(name)
            or (name in self.readbacks and self.readbacks[name].disagrees())
        }

    def write(self, setpoint: Setpoint) -> None:
        changes, self.setpoint = self.changes(setpoint), setpoint
        sent: dict[tuple[str, str], asyncio.Future[bool]] = {}
        for name, payload in changes.items():
            param = self._config.params[name]
            message = (str(param.topic), payload)
            if message not in sent:  # parameters may share one message
                sent[message] = self._connection.publish(*message, retain=param.retain)
            self._payloads[name], self._deliveries[name] = payload, sent[message]
            self.written_at = time.monotonic()
            if name in self.readbacks:
                self.readbacks[name].expect(setpoint[name])

    def forget(self) -> None:
        """Make the next write a whole one: the device may have missed the last, or been moved."""
        self._payloads.clear()

    def write_again(self) -> None:
        if self.setpoint is not None:
            self.forget()
            self.write(self.setpoint)

    def write_was_lost(self) -> bool:
        return any(each.done() and not each.result() for each in self._deliveries.values())

    async def delivered(self) -> bool:
        """Whether the broker has acknowledged what was written last."""
        while waiting := {each for each in self._deliveries.values() if not each.done()}:
            await asyncio.wait(waiting)
        return not self.write_was_lost()

    def unconfirmed(self) -> list[ReadBack]:
        return [each for each in self.readbacks.values() if not each.has_reacted()]

    def is_read_back(self) -> bool:
        """Whether each read-back has a value as a trial ends. It counts the trials without."""
        for each in self.readbacks.values():
            each.blind_trials = each.blind_trials + 1 if each.value is None else 0
        return not any(each.blind_trials for each in self.readbacks.values())

    def position(self) -> Setpoint:
        """Where it stands, as far as is known: read back, or else as written."""
        return {**(self.setpoint or {}), **latest(self.readbacks)}

    def is_out_of_bounds(self, position: Setpoint) -> bool:
        return self._space.name_outside(self._array(position), READ_BACK_SLACK) is not None

    def way(self, position: Setpoint, goal: Setpoint, *, most: int) -> list[Setpoint] | None:
        """The setpoints that lead to `goal` within `max_move`; None if they are over `most`."""
        here, there, way = self._array(position), self._array(goal), []
        for _ in range(most):
            here = self._space.toward(here, there)
            way.append(self._space.to_params(here))
            if np.array_equal(here, there):
                return way
        return None

    def _array(self, setpoint: Setpoint) -> np.typing.NDArray[np.float64]:
        return np.array([setpoint[name] for name in self._config.params], float)
