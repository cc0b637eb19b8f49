"""The setpoints that the optimizer hands out: trials to run, and estimates of optima."""

from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alspt_stream._space.space import Space


class Purpose(StrEnum):
    """Why a trial is asked for. The caller treats them all alike.

    Attributes:
        START: The first setpoint.
        PROBE: Near an optimum, to find or follow it.
        RECHECK: A known setpoint again, to notice change.
        EXPLORE: Away from the known optima.
        MOVE: On the way elsewhere, under `max_move` or back from a breach.
        BASELINE: At `start`, to measure the gain against.
    """

    START = "start"
    PROBE = "probe"
    RECHECK = "recheck"
    EXPLORE = "explore"
    MOVE = "move"
    BASELINE = "baseline"


class _Setpoint:
    # Slots and properties, because a frozen dataclass would cost a fifth of a whole step.
    __slots__ = ("_space", "_x")
    _space: Space
    _x: NDArray[np.float64]

    @property
    def x(self) -> NDArray[np.float64]:
        """The setpoint as a read-only array, in the order of the parameters."""
        self._x.setflags(write=False)
        return self._x

    @property
    def params(self) -> dict[str, Any]:
        """The setpoint by name, as a new dict."""
        return self._space.to_params(self._x)

    def _shown(self) -> dict[str, object]:
        raise NotImplementedError

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Setpoint) and self._shown() == other._shown()

    def __hash__(self) -> int:
        return hash(tuple(self._x.tolist()))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._shown().items())
        return f"{type(self).__name__}({shown})"


class Trial(_Setpoint):
    """A setpoint to apply and measure. It comes from `Optimizer.ask`, and cannot be changed."""

    __slots__ = ("_id", "_purpose")

    def __init__(self, space: Space, x: NDArray[np.float64], id: int, purpose: Purpose) -> None:
        self._space = space
        self._x = x
        self._id = id
        self._purpose = purpose

    @property
    def id(self) -> int:
        """Rises by one with each trial."""
        return self._id

    @property
    def purpose(self) -> Purpose:
        """Why it is asked for."""
        return self._purpose

    def _shown(self) -> dict[str, object]:
        return {"id": self._id, "params": self.params, "purpose": self._purpose.value}


class Estimate(_Setpoint):
    """A setpoint, and the reading to expect there. It cannot be changed."""

    __slots__ = ("_uncertainty", "_value")

    def __init__(
        self, space: Space, x: NDArray[np.float64], value: float, uncertainty: float | None
    ) -> None:
        self._space = space
        self._x = x
        self._value = value
        self._uncertainty = uncertainty

    @property
    def value(self) -> float:
        """The expected reading, in the caller's own units and sign."""
        return self._value

    @property
    def uncertainty(self) -> float | None:
        """The standard deviation of `value`: 0 for an exact reading, None while it is unknown."""
        return self._uncertainty

    def _shown(self) -> dict[str, object]:
        return {"params": self.params, "value": self._value, "uncertainty": self._uncertainty}
