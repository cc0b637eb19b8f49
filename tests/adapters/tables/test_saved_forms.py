"""One log, saved in many ways. Each must read exactly as the clean file does."""

import gzip
import json
import random
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from alspt_stream.adapters.replay import TableFormat, read_history

NAMES = ["time", "valve", "rpm", "yield"]
_draw = random.Random(1)
TIMES = [datetime(2026, 3, 12, 20, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(40)]
VALVE = [round(_draw.uniform(0, 1), 3) for _ in TIMES]
RPM = [_draw.randrange(900, 3000, 10) for _ in TIMES]
YIELD = [round(_draw.uniform(-500, 2500), 1) for _ in TIMES]
ROWS = list(zip(TIMES, VALVE, RPM, YIELD, strict=True))


def iso(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


def wide(sep=",", time=iso, number=str, names=NAMES, rows=ROWS, end="\n"):
    lines = [names, *([time(t), *map(number, values)] for t, *values in rows)]
    return "".join(sep.join(line) + end for line in lines)


def dated(layout):
    return wide(";", time=lambda t: t.strftime(layout))


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def long_rows():
    return [(t, n, v) for t, *values in ROWS for n, v in zip(NAMES[1:], values, strict=True)]


def jsonl(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def records():
    return [dict(zip(NAMES, [iso(t), *values], strict=True)) for t, *values in ROWS]


def home_assistant():
    rows = sorted(long_rows(), key=lambda row: row[1])
    lines = [f"sensor.{name},{value},{t:%Y-%m-%dT%H:%M:%S}.000Z" for t, name, value in rows]
    climate = [f"climate.hall,heat,{iso(t)},21.5,heating" for t in TIMES]
    return "\n".join(["entity_id,state,last_changed", *climate, *lines])


def influx():
    text = ""
    for table, field in enumerate(NAMES[1:]):
        tag, value = (",host", ",pi") if table else ("", "")
        text += "#group,false,false,true,true,false,false,true,true\n"
        text += "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double\n"
        text += "#default,_result,,,,,,,\n"
        text += f",result,table,_start,_stop,_time{tag},_value,_field,_measurement\n"
        for t, name, number in long_rows():
            if name == field:
                stamp = f"{t:%Y-%m-%dT%H:%M:%S}.000000000Z"
                text += f",,{table},{iso(TIMES[0])},{iso(t)},{stamp}{value},{number},{name},plant\n"
        text += "\n"
    return text.replace("\n", "\r\n")


def grafana():
    def power(watts):
        return f"{watts / 1000:.4f} kW" if abs(watts) >= 1000 else f"{watts} W"

    lines = [f"{t:%Y-%m-%d %H:%M:%S},{v}%,{r} rpm,{power(y)}" for t, v, r, y in ROWS]
    return "\ufeffsep=,\r\n" + "\r\n".join(['"Time","Valve","RPM","plant.yield"', *lines])


def mosquitto(embedded=False):
    def message(t, topic, payload, retain=0):
        stamp = f"{t + timedelta(hours=1):%Y-%m-%dT%H:%M:%S.%f}Z+0100"
        payload = payload if embedded else json.dumps(payload)
        return {"tst": stamp, "topic": topic, "qos": 0, "retain": retain, "payload": payload}

    stale = TIMES[0] - timedelta(seconds=9)
    messages = [message(stale, "tele/plant/SENSOR", {"ENERGY": {"Yield": 7}}, retain=1)]
    for t, valve, rpm, value in ROWS:
        messages += [
            message(t - timedelta(seconds=5), "plant/valve/set", valve),
            message(t - timedelta(seconds=4), "plant/set", {"rpm": rpm}),
            message(t - timedelta(seconds=1), "plant/status", "online"),
            message(t, "tele/plant/SENSOR", {"Time": "x", "ENERGY": {"Yield": value}}),
        ]
    return jsonl(messages)


def staggered():
    lines = ["Time,valve,rpm,yield"]
    for t, valve, rpm, value in ROWS:
        early = t.timestamp() * 1000 - 2000
        lines += [f"{early:.0f},{valve},,", f"{early + 5:.0f},,{rpm},"]
        lines += [f"{early + 2000:.0f},,,{value}"]
    return "\n".join(lines)


FORMS = {
    "clean": wide(),
    "utf-8 with a mark": wide().encode("utf-8-sig"),
    "utf-16 with tabs": wide("\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": wide().encode("utf-16-be"),
    "a code page": wide(names=["Zeit", "valve (°)", "rpm", "yield [m³]"]).encode("cp1252"),
    "gzip": gzip.compress(wide().encode()),
    "old Mac line ends": wide(end="\r"),
    "semicolons": wide(";"),
    "bars": wide("|"),
    "aligned with spaces": wide("   "),
    "decimal commas": wide(";", number=lambda n: str(n).replace(".", ",")),
    "quoted decimal commas": wide(number=lambda n: f'"{n}"'.replace(".", ",")),
    "thousands points": wide(";", number=german),
    "thousands commas": wide(number=lambda n: f'"{n:,}"'),
    "thousands spaces": wide(";", number=lambda n: german(n).replace(".", "\u00a0")),
    "typographic minus": wide(number=lambda n: str(n).replace("-", "−")),
    "accountants' minus": wide(number=lambda n: f"({-n})" if n < 0 else str(n)),
    "trailing minus": wide(number=lambda n: f"{-n}-" if n < 0 else str(n)),
    "exponents": wide(number=lambda n: f"{n:.6E}"),
    "a title": "Plant log, March\n\nExported by,someone\n" + wide(),
    "a title with the names": "valve, rpm, yield\n" + wide(),
    "comments": "# line 3\n" + wide().replace("\n2026-03-13T01:00", "\n# pause\n2026-03-13T01:00"),
    "padded names": wide(", ", names=[" TIME", "Valve ", " RPM ", "Yield"]),
    "empty rows": wide(end="\n\n,,,\n  \n"),
    "an empty last column": wide(end=",\n"),
    "unsorted": wide(rows=_draw.sample(ROWS, len(ROWS))),
    "two files joined": wide(rows=ROWS[:20])
    + wide(
        names=["Time", "RPM", "Valve", "yield"], rows=[(t, r, v, y) for t, v, r, y in ROWS[20:]]
    ),
    "an offset": wide(time=lambda t: t.astimezone(timezone(timedelta(hours=5.5))).isoformat()),
    "epoch seconds": wide(time=lambda t: str(t.timestamp())),
    "epoch milliseconds": wide(time=lambda t: f"{t.timestamp():.0f}000"),
    "epoch nanoseconds": wide(time=lambda t: f"{t.timestamp():.0f}000000000"),
    "spreadsheet serials": wide(time=lambda t: f"{t.timestamp() / 86400 + 25569:.8f}"),
    "zoneless": dated("%Y-%m-%d %H:%M:%S"),
    "day first": dated("%d/%m/%Y %H:%M"),
    "day first with points": dated("%d.%m.%y %H:%M:%S,000"),
    "month first": dated("%m/%d/%Y %I:%M:%S %p"),
    "year first": dated("%Y/%m/%d %H:%M"),
    "month names": dated("%a, %d %b %Y %H:%M:%S GMT"),
    "year last": dated("%a %b %d %H:%M:%S UTC %Y"),
    "digits only": dated("%Y%m%d%H%M%S"),
    "a date and a clock": "date;" + dated("%d.%m.%Y;%H:%M"),
    "an unnamed time column": wide(names=["", *NAMES[1:]]),
    "long": "time,sensor,value\n" + "".join(f"{iso(t)},{n},{v}\n" for t, n, v in long_rows()),
    "long, respelt here and there": "time,sensor,value\n"
    + "".join(f"{iso(t)},{n.upper() if t == TIMES[7] else n},{v}\n" for t, n, v in long_rows()),
    "full-width brackets": wide(names=[*NAMES[:3], "yield（kg）"]),
    "cells padded with zero bytes": wide(end=",ok\0\0\n"),
    "Home Assistant": home_assistant(),
    "InfluxDB": influx(),
    "InfluxDB with a tag respelt once": influx().replace(",pi,", ",PI,", 1),
    "Grafana": grafana(),
    "Grafana joined by time": staggered(),
    "mosquitto_sub %j": mosquitto(),
    "mosquitto_sub %J": mosquitto(embedded=True),
    "JSON Lines": jsonl(records()),
    "nested JSON Lines": jsonl({"ts": each.pop("time"), "data": each} for each in records()),
    "long JSON Lines": jsonl({"time": iso(t), "name": n, "value": v} for t, n, v in long_rows()),
    "a JSON array": json.dumps(records(), indent=2),
}


def read(tmp_path, content, params=("valve", "rpm"), objective="yield", **form):
    path = tmp_path / "log"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_history(path, params, objective, table=TableFormat(**form))


def assert_clean(history):
    assert history.dated
    assert history.time.tolist() == [time.timestamp() for time in TIMES]
    assert history.setpoints.T.tolist() == [VALVE, RPM]
    assert history.readings.tolist() == YIELD


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    history = read(tmp_path, FORMS[form])
    assert_clean(history)
    assert sum(each.rows for each in history.skipped) == form.startswith("mosquitto")


@pytest.mark.parametrize(
    ("code_page", "name"), [("cp1251", "выход"), ("cp1250", "výtěžek"), ("cp932", "収率")]
)
def test_the_code_page_is_the_one_that_spells_the_names(tmp_path, code_page, name):
    content = wide(names=[*NAMES[:3], name]).encode(code_page)
    assert_clean(read(tmp_path, content, objective=name))


@pytest.mark.parametrize("name", ["Yield (kg/h)", "net-yield", "net yield", "yield %"])
def test_an_objective_may_be_a_name_that_looks_like_a_formula(tmp_path, name):
    assert_clean(read(tmp_path, wide(names=[*NAMES[:3], name]), objective=name))


def test_local_times_are_put_in_their_zone(tmp_path):
    local = wide(time=lambda t: f"{t.astimezone(ZoneInfo('Asia/Tokyo')):%Y-%m-%d %H:%M}")
    assert_clean(read(tmp_path, local, timezone="Asia/Tokyo"))


@pytest.mark.parametrize("order", [1, -1])
def test_the_hour_that_autumn_repeats_is_told_apart(tmp_path, order):
    times = [datetime(2026, 10, 24, 22, tzinfo=UTC) + (t - TIMES[0]) for t in TIMES]
    rows = list(zip(times, VALVE, RPM, YIELD, strict=True))[::order]
    madrid = ZoneInfo("Europe/Madrid")
    local = wide(time=lambda t: f"{t.astimezone(madrid):%Y-%m-%d %H:%M}", rows=rows)
    history = read(tmp_path, local, timezone="Europe/Madrid")
    assert history.time.tolist() == [time.timestamp() for time in times]
    assert history.readings.tolist() == YIELD


def test_times_of_day_go_on_past_midnight(tmp_path):
    history = read(tmp_path, dated("%H:%M:%S"))
    assert (np.diff(history.time) == 900).all()
    assert history.readings.tolist() == YIELD


def test_rows_without_a_time_are_taken_in_order_and_it_says_so(tmp_path):
    history = read(tmp_path, "T,valve,rpm,yield\n" + wide(time=lambda t: str(t.minute))[21:])
    assert history.readings.tolist() == YIELD
    assert "no time column" in history.notes[0]


def test_rows_that_cannot_be_used_are_counted_with_their_reasons(tmp_path):
    header, rows = wide().split("\n", 1)
    bad = [
        "UTC,%,1/min,kg",
        "2026-03-12T20:01:00Z,,1000,5",
        "2026-03-12T20:02:00Z,0.5,1000,#DIV/0!",
        "2026-03-12T20:03:00Z,0.5,1000,inf",
        "2026-03-12T20:04:00Z,0,5,1000,5",
        "2026-03-12T20:05:00Z,0.5,1000,65535",
        "2026-03-12T20:06:00Z,0.5,1000,3 lb",
        "2026-02-30T20:07:00Z,0.5,1000,5",
    ]
    history = read(tmp_path, "\n".join([header, *bad, rows + "Total,9,9,9", "2026-03-14,0.5,10"]))
    assert_clean(history)
    assert {each.reason: (each.rows, each.first_line) for each in history.skipped} == {
        "its time cannot be read": (2, 2),
        "'valve' has no number": (1, 3),
        "'yield' has no number": (3, 4),
        "it has more cells than the header": (1, 6),
        "its reading is wild, far outside all around it": (1, 7),
        "it is a total": (1, 50),
        "the file ends in the middle of it": (1, 51),
    }


def test_a_line_cut_by_a_power_failure_is_not_read_as_a_number(tmp_path):
    lines = wide().splitlines(keepends=True)
    lines.insert(9, "2026-03-12T20:01:00Z,0.5,1000,12" + "\0" * 300)
    history = read(tmp_path, "".join(lines))
    assert_clean(history)
    assert [(each.rows, each.first_line) for each in history.skipped] == [(1, 10)]


def test_a_sweep_reads_the_same_in_any_order(tmp_path):
    rows = [(TIMES[n // 10], *row[1:]) for n, row in enumerate(ROWS)]
    one, other = (read(tmp_path, wide(rows=rows[::order])) for order in (1, -1))
    assert len(one) == len(ROWS)
    assert one.readings.tolist() == other.readings.tolist()
    assert one.start == other.start


@pytest.mark.parametrize(
    "cells",
    [
        lambda t, days: f"{int(days)},{t:%H:%M:%S}",
        lambda t, days: f"{t:%Y%m%d},{t:%H:%M}",
        lambda t, days: f"{t:%Y-%m-%d},{days % 1:.9f}",
        lambda t, days: f"{int(days)},{days % 1:.9f}",
    ],
)
def test_a_date_and_a_clock_that_have_lost_their_format_are_joined(tmp_path, cells):
    content = wide(time=lambda t: cells(t, t.timestamp() / 86400 + 25569), names=["Date", *NAMES])
    assert_clean(read(tmp_path, content))
