"""Runs a config's loops, as `alspt run` does, whatever protocol their plants speak."""

from alspt_stream.adapters.service._links import LinkError
from alspt_stream.adapters.service._service import Service

__all__ = ["LinkError", "Service"]
