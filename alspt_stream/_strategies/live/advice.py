"""What to tell the caller is best. Nothing here alters any state."""

import math

import numpy as np

from alspt_stream._model.surface.estimator import LATELY
from alspt_stream._safety.margin import Limit
from alspt_stream._space.domain import Domain
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Forecast, Optimum
from alspt_stream._strategies.live.errands import State
from alspt_stream._strategies.live.peaks import prominences
from alspt_stream._strategies.live.plant import Plant
from alspt_stream._strategies.live.tracker import STALE

# Conditions more than this share of the range seen outside it get no recommendation.
FAMILIAR_RANGES = 0.3
# The steps towards the best under other conditions than the centre's, at most.
STEPS = 4


def best(state: State, domain: Domain, context: Array) -> Optimum | None:
    plant, tracker = state.plant, state.tracker
    if plant.objective.notified or not plant.estimator.log.count:
        return None
    if not plant.modelled:
        return _middle_reading(plant, domain)
    outlook = plant.outlook(domain, tracker.radius, context)
    if not domain.contexts:  # it is a point that was tried
        tried = np.vstack([tracker.anchor, domain.clip(plant.estimator.log.inputs[-LATELY:])])
        point = tried[outlook.choose(tried)]
    elif tracker.moved(outlook) <= STALE:
        point = tracker.centre
    else:
        known = plant.points_like(context), state.explorer.peaks, plant.estimator.model.centres()
        located = outlook.locate(np.vstack([tracker.centre, *known]), tracker.prices)
        for _ in range(STEPS - 1):
            last, located = located, outlook.locate(located.point[None], located.prices)
            if math.dist(last.point, located.point) < 1e-3:
                break
        point = located.point
    return plant.estimates(domain.snap(point)[None], context)[0]


def _middle_reading(plant: Plant, domain: Domain) -> Optimum | None:
    """The highest of a few readings may be wild, so it takes the middle one inside the limits."""
    readings = sorted(plant.memory(domain.dimensions), key=lambda each: each.value)
    inside = [r for r in readings if not any(map(Limit.breached_by, plant.limits, r.outputs))]
    if not inside:
        return None
    middle = inside[len(inside) // 2]
    return Optimum(domain.clip(middle.point), middle.value, None)


def recommend(state: State, domain: Domain, context: Array) -> Optimum | None:
    conditions = state.plant.conditions
    context = conditions.usable(context)
    return None if conditions.is_far(context, FAMILIAR_RANGES) else best(state, domain, context)


def others(state: State, domain: Domain, top: Optimum) -> list[Optimum]:
    """The archive's peaks that surely stand apart from `top` under the latest conditions."""
    plant, peaks = state.plant, state.explorer.peaks
    if not plant.modelled or not len(peaks):
        return []
    outlook = plant.outlook(domain, 0.0)
    peaks = peaks[(prominences(outlook, peaks, top.point) > 0) & (outlook.excess(peaks) == 0)]
    return plant.estimates(peaks, outlook.context) if len(peaks) else []


def forecast(plant: Plant, domain: Domain, point: Array, context: Array) -> Forecast | None:
    if not plant.modelled:
        return None
    context = plant.conditions.usable(context)
    [estimate] = plant.estimates(point[None], context)
    excess = plant.outlook(domain, 0.0, context).excess(point[None])[0]
    return Forecast(estimate.value, estimate.uncertainty or 0.0, not excess)


def active_limits(state: State) -> list[int]:
    """Those that have a price, or whose margin the centre touches."""
    plant, centre = state.plant, state.tracker.centre[None]
    modelled = [pair for pair in enumerate(plant.limits) if pair[1].estimator.surface is not None]
    return [
        index
        for (index, limit), price in zip(modelled, state.tracker.prices, strict=False)
        if price or limit.excess(centre, plant.conditions.now)[0] > -1
    ]
