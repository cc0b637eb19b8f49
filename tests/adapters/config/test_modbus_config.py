import re
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alspt_stream import DataError
from alspt_stream.adapters import _config
from alspt_stream.adapters._config import RegisterConfig, load_config

MODBUS = files(_config).joinpath("modbus.toml").read_text()
RPM, NETWORK = "holding = 10", re.search(r'host = "127.*\nport = 5020', MODBUS)[0]


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "alspt.toml").write_text(text)
        return load_config(tmp_path / "alspt.toml")

    return load


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"drive", holding = 10',
            '"driev", holding = 10',
            "rpm.modbus.device: there is no [modbus.driev]; d",
        ),
        ('"drive", input = 32', '"x", input = 32', "flow.modbus.device: there is no [modbus.x]"),
        ('"float32"', '"float"', "power.modbus.type: must be 'uint16', 'int16'"),
        (RPM, "input = 10", "rpm.modbus.input: that table is read-only"),
        (RPM, RPM + ", coil = 1", "rpm.modbus.coil: give exactly one of"),
        (", " + RPM, "", "rpm.modbus: give exactly one of"),
        (RPM, "holding = 65536", "rpm.modbus.holding: must be less than or equal to 65535"),
        ("input = 30", "input = 65535", "power.modbus.input: a float32 there would end past"),
        (RPM, RPM + ", scale = 0.01", "rpm.low: 900 is 90000 in the register, which no uint16"),
        (RPM, RPM + ', scale = 0.05, type = "int16"', "rpm.high: 3000 is 60000 in the register"),
        (RPM, RPM + ", scale = 1e-320", "rpm.low: 900 is inf in the register"),
        (RPM, "coil = 10", "rpm.low: 900 is 900 in the register, which no coil holds"),
        (RPM, RPM + ", scale = 50", "rpm.step: the register moves by 50, and not by 10"),
        (RPM, RPM + ", scale = 0", "rpm.modbus.scale: 0 would make every value the same"),
        ("# safe = 0", "safe = -1", "rpm.safe: -1 is -1 in the register"),
        ("input = 30", "coil = 30", "power.modbus.type: a coil is one bit"),
        ("step = 10", 'topic = "pump/set"', "rpm.topic: is for MQTT"),
        ("valid = [-30, 150]", 'path = "t"', "temp.path: is for MQTT"),
        (NETWORK, "", "modbus.drive.host: is missing"),
        (NETWORK, 'serial = "/dev/ttyS0"\nport = 1', "drive.port: has no effect with serial"),
        ("unit = 1", "baud = 9600", "modbus.drive.baud: has no effect with host"),
        ("unit = 1", "unit = 256", "modbus.drive.unit: must be less than or equal to 255"),
        ('"127.0.0.1"', '"plc:502"', "modbus.drive.host: give a bare name"),
    ],
    ids=lambda text: text[:24],
)
def test_an_error_names_the_key(load, old, new, message):
    assert old in MODBUS
    with pytest.raises(DataError, match=re.escape(message)):
        load(MODBUS.replace(old, new, 1))


def test_two_parameters_may_not_share_a_register(load):
    other = (
        'low = 0\nhigh = 1\nstart = 0\nmodbus = { device = "drive", holding = 9, type = "int32" }'
    )
    with pytest.raises(DataError, match=r"valve\.modbus: clashes with loop\[pump\]\.params\.rpm"):
        load(f"{MODBUS}[loop.params.valve]\n{other}")


def test_devices_on_one_serial_line_share_its_settings(load):
    text = MODBUS.replace(NETWORK, 'serial = "COM3"') + '[modbus.b]\nserial = "COM3"\n'
    assert load(text + 'parity = "N"').modbus["b"].line == "COM3"
    with pytest.raises(DataError, match=r"modbus\.b: shares its line with modbus\.drive"):
        load(text + "baud = 9600")


def test_only_a_topic_or_an_mqtt_table_brings_a_broker(load):
    assert not load(MODBUS).uses_broker
    assert load(MODBUS + "[mqtt]").uses_broker
    assert load(MODBUS + '[loop.sensors.air]\ntopic = "air"').uses_broker


def test_one_count_of_a_register_is_the_default_step(load):
    text = MODBUS.replace("step = 10\n", "").replace(RPM, RPM + ", scale = 0.5")
    assert load(text).only().optimizer().params["rpm"].step == 0.5


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        ({"type": "int16", "scale": 0.1}, -2.5, [0xFFE7]),
        ({"scale": 0.5, "offset": -40}, 10, [100]),
        ({"type": "uint32"}, 0x12345678, [0x1234, 0x5678]),
        ({"type": "int32", "word_order": "little"}, -2, [0xFFFE, 0xFFFF]),
        ({"type": "float32"}, 21.5, [0x41AC, 0]),
        ({"type": "float64", "word_order": "little"}, 1.0, [0, 0, 0, 0x3FF0]),
    ],
)
def test_values_and_their_words(keys, value, words):
    register = RegisterConfig(device="plc", holding=0, **keys)
    assert (register.encode(value), register.decode(words)) == (words, value)


@settings(derandomize=True, database=None, deadline=None)
@given(st.sampled_from(["int16", "int32"]), st.floats(-300, 300), st.sampled_from([0.01, -0.5, 3]))
def test_a_value_comes_back_within_half_a_count(kind, value, scale):
    register = RegisterConfig(device="plc", holding=0, type=kind, scale=scale, offset=1.5)
    assert register.decode(register.encode(value)) == pytest.approx(value, abs=abs(scale) * 0.501)
