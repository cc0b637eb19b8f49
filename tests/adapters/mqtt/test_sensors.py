import time

from alspt_stream.adapters._config import SensorConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._sensors import Sensor


def fed(*payloads, retained=False, **keys):
    sensor = Sensor("s", SensorConfig(topic="t", **keys), timeout=60)
    for payload in payloads:
        sensor.take(Payload(payload.encode()), retained)
    return sensor


def test_a_partial_update_keeps_a_held_value_but_unavailable_ends_it():
    kept = fed('{"p": 5}', '{"other": 1}', path="p", hold=True)
    assert (kept.value, kept.problem) == (5, None)
    assert not kept.is_silent(time.monotonic() + 1e6)
    gone = fed('{"p": 5}', "unavailable", path="p", hold=True)
    assert gone.value is None
    assert gone.is_silent(time.monotonic() + 61)


def test_a_held_value_expires_with_a_timeout_of_its_own():
    assert fed("5", hold=True, timeout=600).is_silent(time.monotonic() + 601)


def test_a_retained_value_needs_consent():
    refused = fed("5", retained=True, hold=True)
    assert refused.value is None
    assert "accept_retained" in refused.problem
    assert fed("5", retained=True, hold=True, accept_retained=True).value == 5


def test_cached_repeats_are_no_samples():
    assert fed("5", "5", "5", "8", cached_for=60).mean() == 6.5
    assert fed("5", "5", "5", "9").mean() == 6


def test_a_unit_that_changes_is_refused():
    sensor = fed("950 W", "1.1 kW")
    assert sensor.value == 950
    assert "from W to kW" in sensor.problem
