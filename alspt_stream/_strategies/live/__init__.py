"""Strategy `live`, for a running plant: noisy readings, and every setpoint paid for."""

from alspt_stream._strategies.live.strategy import Live, LiveSettings

__all__ = ["Live", "LiveSettings"]
