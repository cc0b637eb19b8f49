import json
import math
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alspt_stream import DataError
from alspt_stream.adapters._payloads import MAX_BYTES, MAX_DEPTH, NoReading, Payload

CASES = [
    json.loads(line) for line in Path(__file__).with_name("payloads.jsonl").read_text().splitlines()
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_device_payloads(case):
    payload = Payload(case["payload"].encode())
    if case["expect"] == "error":
        with pytest.raises(DataError):
            payload.read(case["path"])
    elif case["expect"] == "skip":
        assert isinstance(payload.read(case["path"]), NoReading)
    else:
        assert payload.read(case["path"]) == case["expect"]


@pytest.mark.parametrize(
    ("raw", "path", "expected"),
    [
        (b"\xef\xbb\xbf 1.5e2\r\n", None, 150),
        (b'"22.4"', None, 22.4),
        (b"21.5\xb0C", None, 21.5),
        ("\u22123.5 m³/h".encode(), None, -3.5),
        (b"4 W/m2", None, 4),
        (b"+45%", None, 45),
        (b'{"DS18B20-1":{"Temperature":20}}', "DS18B20-1.Temperature", 20),
        (b'{"a.b":{"x":1},"a":{"b":{"c":2}}}', "a.b.c", 2),
        (b'{"t":nan,"h":40}', "h", 40),
        (b'{"t":nan,"h":40}', "t", NoReading.UNAVAILABLE),
        (b'{"t":NaN}', "t", NoReading.UNAVAILABLE),
        (b'{"t":1' + b"0" * 5000 + b"}", "t", NoReading.UNAVAILABLE),
        (b'{"meter":null}', "meter.power", NoReading.UNAVAILABLE),
        (b"Unknown", "t", NoReading.UNAVAILABLE),
        (b"-inf", None, NoReading.UNAVAILABLE),
        (b"1e999", None, NoReading.UNAVAILABLE),
        (b'{"p":[1]}', "p.1", NoReading.ABSENT),
        (b'{"p":1}', "p.q", NoReading.ABSENT),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_their_kin(raw, path, expected):
    assert Payload(raw).read(path) == expected


@pytest.mark.parametrize(
    "text", ["0xFF", "12:30", "2026-03-04", "1 250", "1.2.3", "1_000", "1h30m", "5 of 7", "ON"]
)
def test_text_that_only_starts_like_a_number_is_refused(text):
    with pytest.raises(DataError, match="not a number"):
        Payload(text.encode()).read()


@pytest.mark.parametrize(
    ("raw", "path", "mend"),
    [
        (b'{"humidity":48,"air":{"temp":20}}', None, "humidity, air.temp"),
        (b'{"E":{"Power":[1,2]}}', "E.Power", "E.Power.0, E.Power.1"),
        (b"21,5", None, "decimal_comma"),
        (b"21.5", "t", "remove path"),
        (b"pump,host=rig flow=3.5 17", "flow", "line protocol"),
        (b"1" * (MAX_BYTES + 1), None, "limit"),
        (b"[" * (MAX_DEPTH + 1) + b"]" * (MAX_DEPTH + 1), "0", "nests"),
        (b"[" * MAX_BYTES, "0", "nests"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_errors_name_the_mend(raw, path, mend):
    with pytest.raises(DataError, match=mend):
        Payload(raw).read(path)


def test_the_deepest_allowed_payload_is_read():
    raw = b"[" * MAX_DEPTH + b"7],[" + b"]" * MAX_DEPTH
    assert Payload(raw).read(".".join("0" * MAX_DEPTH)) == 7


def test_options_settle_commas_and_words():
    assert Payload(b"21,5 kW").read(decimal_comma=True) == 21.5
    with pytest.raises(DataError, match="has a point"):
        Payload(b"1.250").read(decimal_comma=True)
    states = {"on": 1.0, "false": 0.0}
    assert Payload(b"ON").read(states=states) == 1
    assert Payload(b'{"running":false}').read("running", states=states) == 0


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.binary(max_size=8) | st.text('{}[]":,.1et \\', max_size=12).map(str.encode), st.booleans()
)
def test_any_bytes_give_a_finite_number_no_reading_or_a_data_error(raw, with_path):
    try:
        reading = Payload(raw).read("t" if with_path else None)
    except DataError:
        return
    assert isinstance(reading, NoReading) or math.isfinite(reading)
