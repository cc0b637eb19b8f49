"""What a run tells its caller is best. Nothing here alters any state."""

from dataclasses import replace

from alspt_stream._run.state import RunState, is_near
from alspt_stream._safety.boundary import STRIDE
from alspt_stream._storable import Array
from alspt_stream._strategies.base import Optimum
from alspt_stream._trial import Estimate


class Advising(RunState):
    def response_time(self) -> float | None:
        readings = self.strategy.response_time()
        return None if readings is None else readings * (self.clock.interval or 1.0)

    def unchecked_best(self) -> Optimum | None:
        return self.inherited[0] if self.inherited else self.strategy.best()

    def unchecked_optima(self) -> list[Optimum]:
        return self.inherited[1] if self.inherited else self.strategy.optima()

    def best(self) -> Optimum | None:
        return self.clear_of_breaches(self._on_leash(self.unchecked_best()))

    def _on_leash(self, best: Optimum | None) -> Optimum | None:
        if best is None or (point := self.domain.on_leash(best.point)) is best.point:
            return best
        forecast = self.strategy.forecast(point, self.conditions(self.screen.usable(self.context)))
        if forecast is None:
            return Optimum(point, best.value, None)
        return Optimum(point, forecast.value, forecast.uncertainty)

    def recommend(self, context: Array) -> Optimum | None:
        if self.inherited and self.strategy.best() is None:
            return self.best()
        best = self.strategy.recommend(self.conditions(context))
        return best and self.clear_of_breaches(best)

    def advice(self, context: Array | None) -> Estimate | None:
        """What to apply under other conditions, or with None, under the latest."""
        best = self.best() if context is None else self.recommend(context)
        return None if best is None else self.estimate(best)

    def estimates(self) -> list[Estimate]:
        hazards, found = self.domain.hazards, self.unchecked_optima()
        return [
            self.estimate(each)
            for each in found
            if not (hazards and hazards.contradicts(each.point))
        ]

    def estimate(self, optimum: Optimum) -> Estimate:
        setup, x = self.setup, self.whole(self.domain.setpoint(optimum.point))
        return Estimate(setup.whole, x, setup.sign * float(optimum.value), optimum.uncertainty)

    def predict(self, x: Array, context: Array) -> Estimate | None:
        setup, point = self.setup, self.setup.space.to_open_point(x)
        forecast = (
            self.strategy.forecast(point, self.conditions(context)) if is_near(point) else None
        )
        if forecast is None:
            return None
        value = setup.sign * float(forecast.value)
        return Estimate(setup.whole, self.whole(x), value, forecast.uncertainty)

    def clear_of_breaches(self, best: Optimum | None) -> Optimum | None:
        """`best` as far as breaches allow it, or else the last good reading."""
        hazards, latest = self.domain.hazards, self.latest and Optimum(*self.latest, None)
        if hazards is None:
            return best or latest
        if best is None or best.uncertainty == 0 or hazards.was_safe(self.domain.snap(best.point)):
            for tried in (best, latest):
                if tried is not None and not hazards.contradicts(tried.point):
                    return tried
            if (best := best or latest) is None:
                return None
            best = replace(best, uncertainty=None)
        # An estimate may be untried, so it keeps well inside the edge that trials feel out.
        clearance = STRIDE + max(each.opening for each in hazards.boundaries)
        if hazards.room(self.domain.snap(best.point)) >= clearance:
            return best
        point = self.domain.clear_of_edges(best.point, clearance)
        return None if point is None else replace(best, point=point)

    def held_back_by(self) -> tuple[str, ...]:
        names = list(self.setup.sensors.limits)
        held = [names[index] for index in self.strategy.active_limits()]
        best = self.best()
        if best is not None and self.domain.hazards and self.domain.hazards.holds_back(best.point):
            held.append("breach")
        return tuple(held)
