"""What the caller may set."""

from typing import Literal

from pydantic import Field

from alspt_stream._model.readings import HUGE
from alspt_stream._strategies.base import Settings


class LiveSettings(Settings):
    """Bounds and a start are enough: both settings are optional.

    Attributes:
        noise: The standard deviation of a reading, if known. It saves learning that at the
            start, and is still revised.
        exploration: Scales what is spent away from the best known optimum. At 0 the optimizer
            never leaves the one that it is on.
    """

    name: Literal["live"] = "live"
    noise: float | None = Field(default=None, ge=0, le=HUGE)
    exploration: float = Field(default=1.0, ge=0, le=1000)
