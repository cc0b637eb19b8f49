import re
from importlib.resources import files
from pathlib import Path

import pytest

from alspt_stream import DataError, Param, Rule, UsageError
from alspt_stream.adapters import _config
from alspt_stream.adapters._config import load_config
from alspt_stream.adapters._config._table import Table
from alspt_stream.adapters._config._toml import MAX_BYTES

STREAM = files(_config).joinpath("sensor_stream.toml").read_text()
ASK_TELL = files(_config).joinpath("ask_tell.toml").read_text()
FLOW = '"pump/flow"'


@pytest.fixture
def load(tmp_path):
    def load(content):
        file = tmp_path / "alspt.toml"
        file.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(file)

    return load


def test_a_config_becomes_an_optimizer_and_paths_follow_the_file(load, tmp_path):
    config = load(STREAM)
    loop = config.only()
    optimizer = loop.optimizer()
    assert optimizer.params == {"rpm": Param(900, 3000, step=10, max_move=100)}
    assert (optimizer.direction, optimizer.ask().params) == ("minimize", {"rpm": 1500})
    assert config.journal_path(loop) == tmp_path / "state" / "pump.db"
    assert load(STREAM.replace("state_dir", "#")).state_dir == tmp_path / "state"
    assert load(STREAM.replace("port = 1883", "tls = true")).mqtt.tcp_port == 8883


def test_a_strategy_takes_its_settings(load):
    text = ASK_TELL.replace("timeout = 10", 'strategy = { name = "search", max_optima = 7 }')
    assert load(text).only().optimizer().settings.max_optima == 7


@pytest.mark.parametrize(
    "saved",
    [
        STREAM.replace("\n", "\r\n").encode("utf-8-sig"),
        STREAM.replace("\n", "\r\n").encode("utf-16"),
        STREAM.encode("utf-16-le"),
        ("\ufeff" + STREAM).encode("utf-16-be"),
        STREAM.replace("\n", "\r").encode(),
        ("# in °C\n" + STREAM).encode("cp1252"),
        STREAM.replace(" = ", "\u00a0=\u00a0").encode(),
        STREAM.replace("[[loop]]", "[loop]").replace('["temp < 80"]', '"temp < 80"').encode(),
    ],
    ids=["bom", "utf-16", "no-bom", "big-endian", "cr", "cp1252", "no-break", "singular"],
)
def test_a_config_loads_however_it_was_saved(load, saved):
    assert repr(load(saved)) == repr(load(STREAM))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("settle =", "setle =", "loop[pump].setle: unknown key; did you mean 'settle'?"),
        ("low =", "lo =", "loop[pump].params.rpm.lo: unknown key; did you mean 'low'?"),
        ("[mqtt]", "[mqt]", "mqt: unknown key; did you mean 'mqtt'?"),
        ("port = 1883", 'state_dir = "x"', "mqtt.state_dir: unknown key; move it to the top"),
        ("port = 1883", "port = 70000", "mqtt.port: must be less than or equal to 65535"),
        ("port = 1883", 'ca_file = "ca.pem"', "mqtt.ca_file: has no effect without TLS"),
        ("port = 1883", 'password_env = "PW"', "add username"),
        ('"127.0.0.1"', '"mqtt://pi:1883"', "mqtt.host: give a bare name"),
        ("high = 3000", "", "params.rpm.high: is missing"),
        ("high = 3000", 'high = "3000"', "params.rpm.high: must be a number"),
        ("high = 3000", "high = true", "params.rpm.high: must be a number"),
        ("high = 3000", "high = inf", "params.rpm.high: must be a finite number"),
        ("high = 3000", "high = 800", "loop[pump].params.rpm: "),
        ("start = 1500", "start = 5", "params.rpm.start: 5 is out of bounds; give 900 to 3000"),
        ("start = 1500", "", "params.rpm.start: is missing"),
        ('topic = "pump/set"', "", "params.rpm.topic: is missing"),
        ("$value", "$valeu", "payload: $valeu is unknown; did you mean 'value'?"),
        ("$value", "1500", "payload: holds no setpoint"),
        ("$value", "$ value", "write $$"),
        ('"pump/flow"', '"pump/+"', "sensors.flow.topic: 'pump/+' holds a wildcard"),
        ("power / flow", "power / flwo", "objective: 'flwo' is no sensor or parameter; did you"),
        ("power / flow", "rpm", "objective: 'rpm' reads no sensor"),
        ("power / flow", "__import__('os')", "unknown function"),
        ("temp < 80", "temp", "guards: 'temp' is not a condition"),
        ("sensors.temp", "sensors.rpm", "a parameter has this name"),
        ('objective = "power / flow"', "", "sensors: only a loop that reads sensors uses this"),
        ('"minimize"', '"min"', "direction: must be 'maximize' or 'minimize'"),
        ("samples = 3", 'strategy = "serch"', "did you mean 'search'?"),
        ("samples = 3", "samples = 0", "samples: must be greater than or equal to 1"),
        ("settle = 20", "settle = 20s", "write times as plain seconds"),
        ("settle = 20", "settle = 0,5", "write decimals with a point"),
        ('"pump"', "\u201cpump\u201d", "use straight quotes"),
        ('"state"', r'"C:\Users\state"', "'single quotes'"),
        ("samples = 3", "x = " + "[" * 5000, "too deeply nested"),
        ("samples = 3", 'context = ["tmep"]', "context: 'tmep' is no sensor; did you mean 'temp'?"),
        ("samples = 3", "limits.tmep = { low = 1 }", "limits: 'tmep' is no sensor or parameter"),
        ("samples = 3", "limits.temp = { low = 9, high = 1 }", "limits.temp.low: 9 is not below"),
        ("samples = 3", "limits.temp = {}", "limits.temp: give low, high or both"),
        ("samples = 3", 'rules = ["rpm * rpm < 9e6"]', "rules: 'rpm * rpm < 9e6' is not linear"),
        ("samples = 3", 'rules = ["rpm < temp"]', "rules: 'temp' is no parameter"),
        ("samples = 3", 'rules = ["rpm == 1500"]', "leaves no room to move"),
        ("samples = 3", 'rules = ["rpm >= 2000"]', "start"),
        ("samples = 3", 'mode = "advise"', "params.rpm.readback: is missing"),
        ("samples = 3", "history = 3", "history: must be a table"),
        ("baseline = 0.05", "baseline = 5", "baseline: must be less than"),
        ("samples = 3", "response_time = -1", "response_time: must be greater than or equal to 0"),
        ("step = 10", 'usual = "2 * tmep"', "rpm.usual: 'tmep' is no sensor; did you mean 'temp'?"),
        ("step = 10", 'usual = "rpm"', "rpm.usual: 'rpm' is no sensor"),
        ("step = 10", "usual = true", "rpm.usual: must be an expression"),
        ("step = 10", 'safe = "usual"', "rpm.safe: needs a usual setpoint"),
        ("step = 10", 'safe = "off"', 'rpm.safe: must be a number, without quotes, or "usual"'),
        ("samples = 3", "manual_hold = 60", "manual_hold: a change by hand shows only in a read"),
        ("samples = 3", "writes_per_day = 0", "writes_per_day: must be greater than or equal to 1"),
        ("samples = 3", "writes_per_day = 9\nrefresh = 60", "refresh: would use up writes_per_day"),
        (FLOW, FLOW + "\nvalid = [9, 1]", "flow.valid: give the lowest"),
        (FLOW, FLOW + "\nscale = 0", "flow.scale: 0 would make every reading the same"),
        (FLOW, FLOW + "\nmatch = { id = 1 }", "flow.match: picks among JSON messages"),
        (FLOW, FLOW + "\ncounter = true\nhold = true", "flow.counter: a rate needs fresh readings"),
        (FLOW, FLOW + '\npoll = { topic = "pump/flow" }', "flow.poll: would be read as the answer"),
    ],
    ids=lambda text: text[:24],
)
def test_an_error_names_the_file_the_key_and_the_mend(load, old, new, message):
    assert old in STREAM
    with pytest.raises(DataError, match=r"alspt\.toml: .*" + re.escape(message)):
        load(STREAM.replace(old, new, 1) if old != "$value" else STREAM.replace(old, new))


@pytest.mark.parametrize(
    "name", ["../up", "a/b", r"a\\b", "..", ".hidden", "a+", "#", "$SYS", "", "a\\n", "x" * 99]
)
def test_a_name_cannot_escape_or_add_a_wildcard(load, name):
    with pytest.raises(DataError, match=r"name: .* cannot name a file and a topic"):
        load(STREAM.replace('name = "pump"', f'name = "{name}"'))


@pytest.mark.parametrize(
    "line", ['password = "s3cret"', "password = s3cret", 'password_env = "s3cret!"']
)
def test_a_password_in_the_file_is_never_echoed(load, line):
    with pytest.raises(DataError) as refusal:
        load(STREAM.replace("port = 1883", line))
    assert "s3cret" not in str(refusal.value)


def test_loops_may_not_share_a_journal_a_prefix_or_a_setpoint(load):
    loop = STREAM[STREAM.index("[[loop]]") :]
    for name, key in [
        ('"PUMP"', "name"),
        ('"b"\nprefix = "alspt/pump"', "prefix"),
        ('"b"', "topic"),
    ]:
        with pytest.raises(DataError, match=f"{key}: clashes with loop"):
            load(STREAM + loop.replace('"pump"', name))


def test_choosing_among_loops(load):
    config = load(STREAM + ASK_TELL[ASK_TELL.index("[[loop]]") :])
    assert config.only("reactor").objective is None
    with pytest.raises(UsageError, match="choose with --loop"):
        config.only()


def test_files_that_are_no_config(load, tmp_path):
    for content, message in [
        (b"", "loop: is missing"),
        (b"#" * (MAX_BYTES + 1), "4 MiB"),
        (STREAM.replace("pump/temp", "pump/°C").encode("cp1252"), "save the file as UTF-8"),
    ]:
        with pytest.raises(DataError, match=message):
            load(content)
    with pytest.raises(DataError, match="no such file"):
        load_config(tmp_path / "absent.toml")


def many_loops(count, keys):
    params = "params.a = { low = 0, high = 1 }\nparams.b = { low = 0, high = 1 }"
    return "".join(f'[[loop]]\nname = "n{n}"\n{params}\n{keys}\n' for n in range(count))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a." * 20_000 + "a = 1", "16 parts between dots"),
        ("[" + '"a" . ' * 20_000 + "a]", "16 parts between dots"),
        ("# " + '\\"' * 40_000, "loop: is missing"),
        ('a = "' + "b" * 20_000 + '"', "10,000 characters"),
        ("a = [" + "1," * 200_000 + "]", "100,000 keys and values"),
        (many_loops(2001, ""), "2,000 loops"),
        (many_loops(7, f'rules = ["{"<=".join("ab" * 16)}<=9"]'), "may have 4,000"),
        (STREAM.replace('"temp < 80"', '"temp < 80",' * 2000), "guards: has 2,000 entries"),
        (STREAM + "match = " + "{a.a.a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150, "32 parts"),
    ],
    ids=lambda text: text[:20],
)
def test_a_small_file_that_would_take_long_is_refused(load, text, message):
    with pytest.raises(DataError, match=message):
        load(text)


def test_rules_become_linear_conditions(load):
    rules = 'rules = ["0.1 <= (a - b) / 2 <= 0.4", "-b >= 2 * (a - 1)"]'
    assert load(many_loops(1, rules)).only().optimizer().rules == (
        Rule({"a": -0.5, "b": 0.5}, high=-0.1),
        Rule({"a": 0.5, "b": -0.5}, high=0.4),
        Rule({"a": -2, "b": -1}, low=-2),
    )


def test_a_safe_setpoint_must_keep_the_rules(load):
    text = STREAM.replace("# rules", "rules").replace("step = 10", "safe = 950")
    with pytest.raises(DataError, match="the safe setpoint breaks 'rpm >= 1000'"):
        load(text)


def test_context_limits_and_max_probe_reach_the_optimizer(load):
    text = re.sub("# (context|sensors.inlet|limits|max_probe)", r"\1", STREAM)
    optimizer = load(text).only().optimizer()
    assert (optimizer.context_names, optimizer.limits) == (("inlet",), {"temp": (None, 70)})
    assert (optimizer.params["rpm"].max_probe, optimizer.baseline) == (200, 0.05)


def test_the_manual_lists_every_key():
    def keys(table):
        return {*table.model_fields}.union(*map(keys, table.__subclasses__()))

    manual = (Path(__file__).parents[3] / "docs" / "config.md").read_text()
    assert [key for key in keys(Table) if f"`{key}`" not in manual] == []
