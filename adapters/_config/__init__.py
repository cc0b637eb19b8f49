"""The config file: TOML in, checked and frozen models out."""

from alspt_stream.adapters._config._broker import BROKER, BrokerConfig
from alspt_stream.adapters._config._choices import UNLISTED, Choices
from alspt_stream.adapters._config._device import (
    Endpoint,
    ParamConfig,
    RequestConfig,
    SensorConfig,
    SourceConfig,
    link_to,
)
from alspt_stream.adapters._config._file import Config, load_config, parse_config
from alspt_stream.adapters._config._loop import LoopConfig
from alspt_stream.adapters._config._loop_keys import DAY, Place
from alspt_stream.adapters._config._modbus import ModbusConfig, RegisterConfig

__all__ = [
    "BROKER",
    "DAY",
    "UNLISTED",
    "BrokerConfig",
    "Choices",
    "Config",
    "Endpoint",
    "LoopConfig",
    "ModbusConfig",
    "ParamConfig",
    "Place",
    "RegisterConfig",
    "RequestConfig",
    "SensorConfig",
    "SourceConfig",
    "link_to",
    "load_config",
    "parse_config",
]
