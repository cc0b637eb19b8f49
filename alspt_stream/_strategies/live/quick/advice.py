"""What to tell the caller is best. Nothing here alters any state."""

import math

import numpy as np

from alspt_stream._model.readings import History
from alspt_stream._model.surface.estimator import LATELY
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Forecast, Optimum
from alspt_stream._strategies.live.quick.errands import QuickState
from alspt_stream._strategies.live.quick.knowledge import PlantModel
from alspt_stream._strategies.live.quick.peaks import prominences
from alspt_stream._strategies.live.quick.tracker import STALE
from alspt_stream._strategies.live.stopgap import middle_reading

# The steps towards the best under other conditions than the centre's, at most.
STEPS = 4


def best(state: QuickState, domain: Domain, history: History, context: Array) -> Optimum | None:
    known, tracker = state.known, state.tracker
    if known.objective.notified or not known.estimator.log.count:
        return None
    if not known.modelled:
        return middle_reading(history, known.estimator.log.count, domain)
    outlook = known.outlook(domain, tracker.radius, context)
    if not domain.contexts:  # it is a point that was tried
        tried = np.vstack([tracker.anchor, domain.clip(known.estimator.log.inputs[-LATELY:])])
        point = tried[outlook.choose(tried)]
    elif tracker.moved(outlook) <= STALE and not outlook.excess(tracker.centre[None])[0]:
        point = tracker.centre
    else:
        seeds = known.points_like(context), state.explorer.peaks, known.estimator.model.centres()
        located = outlook.locate(np.vstack([tracker.centre, *seeds]), tracker.prices)
        for _ in range(STEPS - 1):
            last, located = located, outlook.locate(located.point[None], located.prices)
            if math.dist(last.point, located.point) < 1e-3:
                break
        point = located.point
    return known.estimates(domain.snap(point)[None], context)[0]


def others(state: QuickState, domain: Domain, top: Optimum) -> list[Optimum]:
    """The archive's peaks that surely stand apart from `top` under the latest conditions."""
    known, peaks = state.known, state.explorer.peaks
    if not known.modelled or not len(peaks):
        return []
    outlook = known.outlook(domain, 0.0)
    peaks = peaks[(prominences(outlook, peaks, top.point) > 0) & (outlook.excess(peaks) == 0)]
    return known.estimates(peaks, outlook.context) if len(peaks) else []


def forecast(known: PlantModel, domain: Domain, point: Array, context: Array) -> Forecast | None:
    if not known.modelled:
        return None
    [estimate] = known.estimates(point[None], context)
    outlook = known.outlook(domain, 0.0, context)
    room = min((limit.room(point, context) for limit in outlook.limits), default=math.inf)
    keeps_limits = not outlook.excess(point[None])[0]
    return Forecast(estimate.value, estimate.uncertainty or 0.0, keeps_limits, room)


def active_limits(state: QuickState) -> list[int]:
    """Those that have a price, or whose margin the centre touches."""
    known, centre = state.known, state.tracker.centre[None]
    modelled = [pair for pair in enumerate(known.limits) if pair[1].estimator.surface is not None]
    return [
        index
        for (index, limit), price in zip(modelled, state.tracker.prices, strict=False)
        if price or limit.excess(centre, known.conditions.now)[0] > -1
    ]
