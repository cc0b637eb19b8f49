"""Other methods, run here behind the same ask and tell as our strategies."""

from alspt_stream.adapters.bench._baselines._baseline import Baseline
from alspt_stream.adapters.bench._baselines._climbers import SPSA, PerturbObserve
from alspt_stream.adapters.bench._baselines._evolution import RestartedCMA, TrackingCMA
from alspt_stream.adapters.bench._baselines._fixed import BestFixed, HoldStart
from alspt_stream.adapters.bench._baselines._retrofits import (
    ExtremumSeeking,
    LimitLoop,
    OwnController,
)
from alspt_stream.adapters.bench._baselines._swarms import MQSO
from alspt_stream.adapters.bench._baselines._xopt import ContextualBayesian

BASELINES: dict[str, type[Baseline]] = {
    PerturbObserve.name: PerturbObserve,
    SPSA.name: SPSA,
    TrackingCMA.name: TrackingCMA,
    RestartedCMA.name: RestartedCMA,
    MQSO.name: MQSO,
    HoldStart.name: HoldStart,
    BestFixed.name: BestFixed,
    OwnController.name: OwnController,
    LimitLoop.name: LimitLoop,
    ExtremumSeeking.name: ExtremumSeeking,
    ContextualBayesian.name: ContextualBayesian,
}
