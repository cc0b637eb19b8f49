"""Runs loops on an MQTT broker, as `alspt run` does, in a program's own event loop."""

from alspt_stream.adapters.mqtt._client import BrokerError
from alspt_stream.adapters.service import Service

__all__ = ["BrokerError", "Service"]
