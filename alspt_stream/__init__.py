"""Keeps a running system at its best setpoint while that best keeps moving."""

from pkgutil import extend_path

from alspt_stream._errors import AlsptError, DataError, UsageError
from alspt_stream._events import (
    ChangeDetected,
    ContextFollowsSetpoint,
    Event,
    FellBack,
    LimitBreached,
    LimitsUnreachable,
    NoiseDetected,
    OptimumFound,
    ReadingFailed,
    ReadingIgnored,
    ReadingsResumed,
    ReadingsStalled,
    SensorFailed,
    TookOver,
)
from alspt_stream._gain.comparison import Gain
from alspt_stream._optimizer import Optimizer
from alspt_stream._space.choice import Choice
from alspt_stream._space.param import Param
from alspt_stream._space.rules import Rule
from alspt_stream._strategies.base import Settings
from alspt_stream._strategies.live import LiveSettings
from alspt_stream._strategies.paper import PaperSettings
from alspt_stream._strategies.search import SearchSettings
from alspt_stream._trial import Estimate, Purpose, Trial
from alspt_stream._version import __version__

# Run from a checkout's root, this folder hides the installed one that holds the two subpackages.
__path__ = extend_path(__path__, __name__)

__all__ = [
    "AlsptError",
    "ChangeDetected",
    "Choice",
    "ContextFollowsSetpoint",
    "DataError",
    "Estimate",
    "Event",
    "FellBack",
    "Gain",
    "LimitBreached",
    "LimitsUnreachable",
    "LiveSettings",
    "NoiseDetected",
    "Optimizer",
    "OptimumFound",
    "PaperSettings",
    "Param",
    "Purpose",
    "ReadingFailed",
    "ReadingIgnored",
    "ReadingsResumed",
    "ReadingsStalled",
    "Rule",
    "SearchSettings",
    "SensorFailed",
    "Settings",
    "TookOver",
    "Trial",
    "UsageError",
    "__version__",
]
