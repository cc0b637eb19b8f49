"""Steers a method that knows nothing of limits, by making its readings worse near and past them."""

from pydantic import Field

from alspt_stream.adapters.bench._baselines._baseline import Baseline, Measured, Probe
from alspt_stream.simulators._simulator import Settings
from alspt_stream.simulators._sites._site import Site


class PenaltySettings(Settings):
    """Both are in standard deviations of the sensors' noise, so that one grid suits all sites."""

    #: The penalty begins this far inside a limit.
    margin: float = Field(4.0, ge=0)
    #: How much worse a reading gets for each unit of an output beyond that.
    penalty: float = Field(4.0, ge=0)


class Penalised:
    def __init__(self, baseline: Baseline, site: Site, settings: PenaltySettings) -> None:
        self._baseline, self._outputs, self._margin = baseline, site.limited, settings.margin
        worse = -1 if site.direction == "maximize" else 1
        self._weight = worse * settings.penalty * site.sensor["noise"]

    @property
    def changes(self) -> int:
        return self._baseline.changes

    def ask(
        self,
        context: Measured | None = None,
        *,
        usual: Measured | None = None,
        time: float | None = None,
    ) -> Probe:
        return self._baseline.ask(context, usual=usual)

    def tell(
        self,
        probe: Probe,
        value: float,
        *,
        context: Measured | None = None,
        outputs: Measured | None = None,
        time: float | None = None,
    ) -> None:
        for name, output in (outputs or {}).items():
            limit = self._outputs[name]
            excess = max(limit.low - output, output - limit.high) / limit.noise + self._margin
            value += self._weight * max(excess, 0)
        self._baseline.tell(probe, value, context=context)

    def notify_change(self) -> None:
        self._baseline.notify_change()
