"""Keeps a running system at its best setpoint while that best keeps moving."""

from pkgutil import extend_path

from alspt_stream._errors import AlsptError, DataError, UsageError

__path__ = extend_path(__path__, __name__)
__all__ = ["AlsptError", "DataError", "UsageError"]
