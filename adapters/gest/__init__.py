"""The optimizer as a generator of the gest-api standard, so that Xopt can drive it."""

from alspt_stream.adapters.gest._generator import AlsptGenerator

__all__ = ["AlsptGenerator"]
