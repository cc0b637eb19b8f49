"""The core's private names that adapters rely on. When one moves, only this file must follow."""

from alspt_stream._checks import Time, as_number, check_reading, check_time, is_whole
from alspt_stream._errors import suggest
from alspt_stream._optimizer import Direction
from alspt_stream._run.ledger import KEPT
from alspt_stream._run.run import WAS_WILD
from alspt_stream._space.choice import not_among
from alspt_stream._space.modes import Modes
from alspt_stream._space.param import Params, name_params
from alspt_stream._space.rules import MAX_RULES, GivenRules, Rules
from alspt_stream._space.sensors import MAX_CONTEXT, MAX_LIMITS, Limit, Limits, Measured, Sensors
from alspt_stream._space.space import Setpoint, Space
from alspt_stream._storable import Array
from alspt_stream._strategies import STRATEGIES, settings_for

__all__ = [
    "KEPT",
    "MAX_CONTEXT",
    "MAX_LIMITS",
    "MAX_RULES",
    "STRATEGIES",
    "WAS_WILD",
    "Array",
    "Direction",
    "GivenRules",
    "Limit",
    "Limits",
    "Measured",
    "Modes",
    "Params",
    "Rules",
    "Sensors",
    "Setpoint",
    "Space",
    "Time",
    "as_number",
    "check_reading",
    "check_time",
    "is_whole",
    "name_params",
    "not_among",
    "settings_for",
    "suggest",
]
