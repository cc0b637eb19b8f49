"""The loops' state and latest values, for Prometheus."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from alspt_stream.adapters.dashboard._glance import Glance
from alspt_stream.adapters.report._account import STATES
from alspt_stream.adapters.service._supervisor.states import Stage

# Each metric's help, and the label that it has beside `loop`.
_METRICS = {
    "up": ("Whether the loop's service is alive.", None),
    "state": ("1 for the state that the loop is in.", "state"),
    "alarms": ("How many warnings the loop's page shows.", None),
    "breached": ("Whether a guard or a limit was breached when last heard.", None),
    "safe_setpoint": (
        "While the plant is parked, 1 for how far its safe setpoint has got.",
        "stage",
    ),
    "held_by_hand": ("Whether it stands back after a change by hand.", None),
    "fallback": ("1 for the reason why it falls back towards the usual setpoint.", "reason"),
    "readings_total": ("Readings, from trials and from observing.", None),
    "failed_readings_total": ("Readings without a value.", None),
    "breaches_total": ("Breaches of a limit or a guard, at readings and between them.", None),
    "changes_total": ("Changes noticed in the plant.", None),
    "reported_changes_total": ("Changes that an operator or an edit has reported.", None),
    "last_reading_timestamp_seconds": ("When the last reading was taken.", None),
    "reading": ("The last reading of the objective.", None),
    "best_value": ("The reading expected at the best setpoint.", None),
    "gain": ("The mean gain of a reading over the usual setpoint, or else the start.", None),
    "gain_low": ("The low end of the gain's 90% interval.", None),
    "gain_high": ("The high end of the gain's 90% interval.", None),
    "gain_share": ("The gain as a share of what that would have read.", None),
    "gain_accumulated": ("The gain summed over the run, in unit-hours.", None),
    "response_time_seconds": ("How long a step takes to show 95% of its effect.", None),
    "expected_gain": ("While advising, the gain to expect from the advice.", None),
    "setpoint": ("Where the plant is known to stand.", "param"),
    "usual_setpoint": ("What the site's own controller would apply.", "param"),
    "best_setpoint": ("The best setpoint under the latest conditions.", "param"),
    "sensor": ("The latest value of each sensor, output and condition.", "sensor"),
}


def exposition(glances: Sequence[Glance], *, connected: bool) -> bytes:
    registry = CollectorRegistry()
    registry.register(_Loops(glances, connected))
    return generate_latest(registry)


class _Loops(Collector):
    def __init__(self, glances: Sequence[Glance], connected: bool) -> None:
        self._values = {glance.name: _values(glance) for glance in glances}
        self._connected = connected

    def collect(self) -> Iterator[Metric]:
        words = "Whether the dashboard reaches the broker."
        yield GaugeMetricFamily("alspt_broker_connected", words, value=self._connected)
        for name, (words, label) in _METRICS.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"alspt_{name}", words, labels=["loop", label] if label else ["loop"])
            for loop, values in self._values.items():
                found = values.get(name)
                for key, value in found.items() if isinstance(found, Mapping) else [("", found)]:
                    if isinstance(value, str):  # a choice's name, which only a label can hold
                        family.add_sample(
                            family.name, {"loop": loop, "param": key, "choice": value}, 1
                        )
                    elif value is not None:
                        family.add_metric([loop, key] if label else [loop], value)
            yield family


def _values(glance: Glance) -> dict[str, float | Mapping[str, float | None] | None]:
    values: dict[str, float | Mapping[str, float | None] | None] = {
        "up": glance.is_alive,
        "state": {state: state == glance.state for state in STATES},
        "alarms": len(glance.alarms),
        "breached": bool(glance.breaches),
        "safe_setpoint": {each: each == glance.safe.get("stage") for each in Stage if glance.safe},
        "held_by_hand": glance.is_alive and "held_until" in glance.status,
        "fallback": {glance.fallback: True} if glance.fallback else {},
        "setpoint": glance.setpoint if glance.is_setpoint_sure else {},
        "usual_setpoint": glance.usual if glance.follows_usual else {},
        "best_setpoint": glance.best,
        "expected_gain": glance.expected_gain,
        "response_time_seconds": glance.response_time,
        "sensor": glance.sensors,
    }
    if gain := glance.gain:
        values |= {"gain": gain.value, "gain_low": gain.low, "gain_high": gain.high}
        values |= {"gain_share": gain.share, "gain_accumulated": gain.total}
    if counts := glance.recorded.counts:
        noticed, reported = glance.changes or (0, counts.reported_changes)
        values |= {
            "readings_total": counts.readings,
            "failed_readings_total": counts.failed,
            "breaches_total": counts.breaches + counts.breaches_between,
            "changes_total": noticed,
            "reported_changes_total": reported,
        }
    if step := glance.latest:
        values |= {
            "last_reading_timestamp_seconds": step.told_at,
            "reading": step.value,
            "best_value": step.best_value,
        }
    return values
