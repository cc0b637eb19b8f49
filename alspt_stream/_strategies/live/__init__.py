"""Strategy `live`, for a running plant: noisy readings, and every setpoint paid for.

strategy  takes the optimizer's calls, and gives them to one of two routines
referee   says which, by how the plant is seen to answer
quick     for a plant that answers at once
slow      for one that takes its time, and for one that has not shown yet which it is
choose    says which mode to run, where there are choices
"""

from alspt_stream._strategies.live.settings import LiveSettings
from alspt_stream._strategies.live.strategy import Live

__all__ = ["Live", "LiveSettings"]
