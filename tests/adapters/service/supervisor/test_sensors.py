import json

import pytest

from alspt_stream.adapters._config import SensorConfig
from alspt_stream.adapters._payloads import Payload
from alspt_stream.adapters.mqtt._source import Source
from alspt_stream.adapters.service._supervisor.agenda import Agenda
from alspt_stream.adapters.service._supervisor.sensor import Counter, Sensor


class Feed:
    """A sensor that gets one message a second."""

    def __init__(self, *payloads, retained=False, **keys):
        self._agenda, config = Agenda(), SensorConfig(topic="t", **keys)
        self._agenda.begin(0, is_linked=True)
        self.sensor = (Counter if config.counter else Sensor)("s", config, 60, self._agenda)
        self._source = Source("s", config)
        self.send(*payloads, retained=retained)

    def send(self, *payloads, retained=False, every=1):
        for payload in payloads:
            self._wait(every)
            text = payload if isinstance(payload, str) else json.dumps(payload)
            time = None if retained else self._agenda.now
            if sample := self._source.read(Payload(text.encode()), time):
                self.sensor.take(sample)
        return self.sensor

    def is_silent_after(self, seconds):
        self._wait(seconds)
        return self.sensor.is_silent()

    def _wait(self, seconds):
        self._agenda.begin(self._agenda.now + seconds, is_linked=True)


def fed(*payloads, **keys):
    return Feed(*payloads, **keys).sensor


def test_a_partial_update_keeps_a_held_value_but_unavailable_ends_it():
    kept = Feed({"p": 5}, {"other": 1}, path="p", hold=True)
    assert (kept.sensor.value, kept.sensor.source.problem) == (5, None)
    assert not kept.is_silent_after(1e6)
    gone = Feed({"p": 5}, "unavailable", path="p", hold=True)
    assert gone.sensor.value is None
    assert gone.is_silent_after(61)


def test_a_held_value_expires_with_a_timeout_of_its_own():
    feed = Feed("5", hold=True, timeout=600)
    assert not feed.is_silent_after(599)
    assert feed.is_silent_after(2)


def test_a_retained_value_needs_consent():
    refused = fed("5", retained=True, hold=True)
    assert refused.value is None
    assert "accept_retained" in refused.source.problem
    assert fed("5", retained=True, hold=True, accept_retained=True).value == 5


def test_cached_repeats_are_no_samples():
    assert fed("5", "5", "5", "8", cached_for=60).mean() == 6.5
    assert fed("5", "5", "5", "9").mean() == 6
    assert Feed(cached_for=60).send("5", "5", "5", "5", "8", every=40).mean() == 6


def test_a_unit_that_changes_is_refused():
    sensor = fed("950 W", "1.1 kW")
    assert sensor.value == 950
    assert "from W to kW" in sensor.source.problem


@pytest.mark.parametrize("before", [(), ("95",), ("95 °C",)])
def test_a_word_for_a_fault_is_no_unit(before):
    sensor = fed(*before, "0 error", "0 error")
    assert sensor.value == (95 if before else None)
    assert not sensor.is_fresh


def test_a_rare_unit_counts_when_it_is_declared():
    assert fed("7 sccm", unit="sccm").value == 7


@pytest.mark.parametrize("own_id", [17, "17", 17.0])
def test_match_hears_only_its_own_thermometer(own_id):
    feed = Feed({"id": own_id, "t": 95}, path="t", match={"id": 17})
    sensor = feed.send({"id": 4, "t": 11}, {"t": 12}, {"id": True, "t": 13}, "junk", '{"id": 4')
    assert (sensor.mean(), sensor.is_fresh, sensor.source.problem) == (95, True, None)
    feed.send(*[{"id": 4, "t": 11}] * 60)
    assert sensor.is_silent()


def test_a_match_that_nothing_meets_is_explained():
    sensor = fed({"device": {"id": 4}, "t": 11}, path="t", match={"device": {"id": 17}})
    assert "no message on its topic has device.id = 17" in sensor.source.problem


def test_a_value_outside_valid_is_no_reading_and_the_range_applies_after_scaling():
    sensor = fed("1000", "-200", "3000", scale=0.001, offset=0.1, valid=[0, 5])
    assert sensor.mean() == pytest.approx(2.1)
    assert fed("1", "-200", valid=[0, 5], hold=True).value is None


@pytest.mark.parametrize(
    ("payload", "keys"),
    [
        ("21.5;ok", {"split": {"on": ";"}}),
        ("ok ; 21,5 °C", {"split": {"on": ";", "take": -1}, "decimal_comma": True}),
        ("3   21.5", {"split": {"on": " ", "take": 1}}),
        ({"raw": "1|21.5"}, {"path": "raw", "split": {"on": "|", "take": 1}}),
    ],
)
def test_split_takes_one_field(payload, keys):
    assert fed(payload, **keys).value == 21.5


def test_a_missing_field_is_explained():
    assert "has no field 2" in fed("1;2", split={"on": ";", "take": 2}).source.problem


def test_a_counter_reads_its_rise_a_second_over_the_window():
    feed = Feed("100", "101", counter=True, scale=3600)
    feed.sensor.begin_window()
    assert not feed.send("150").has_gathered(1)  # that rise began before the window
    feed.send("152")
    assert feed.send("158", every=3).mean() == 8 / 4 * 3600


@pytest.mark.parametrize(
    "totals",
    [
        (100, 102, 0, 2, 4, 6),
        (100, 102, 0, 106, 108, 110),
        (100, 102, 0, 0, 0, 110, 112, 114),
        (100, 102, 0, 2, 4, 101, 103, 105),
        (100, 102, 7, 7, 108, 110),
        (0, 100, 102, 104),
    ],
)
def test_a_counter_s_reset_or_dip_is_no_reading(totals):
    feed, readings = Feed(counter=True), []
    for total in totals:
        readings += [feed.send(total).value, feed.sensor.mean()]
    assert set(readings) == {None, 2}


def test_messages_that_arrive_in_a_burst_give_a_counter_no_wild_rate():
    feed = Feed(100, 101, 102, counter=True)
    feed.sensor.begin_window()
    feed.send(103, every=3)
    assert not feed.send(104, 105, every=1e-4).has_gathered(1)
    assert (feed.send(106).value, feed.sensor.mean()) == pytest.approx((1, 1), rel=1e-3)


def test_a_counter_s_return_in_a_burst_is_no_rise():
    feed = Feed(100, 102, 104, 0, counter=True)
    feed.send(106, every=1e-4)
    assert (feed.send(108, 110).value, feed.sensor.mean()) == pytest.approx((2, 2))


def test_a_cached_total_is_no_news_of_a_counter():
    sensor = fed(100, 110, 110, 110, counter=True, cached_for=10)
    assert (sensor.value, sensor.is_fresh) == (10, True)


def test_scaling_leaves_no_float_error():
    assert fed("57", scale=0.01).value == 0.57


def test_a_counter_s_latest_reading_is_its_last_rise_a_second():
    assert Feed("100", counter=True).send("112", every=4).value == 3
