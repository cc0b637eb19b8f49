import pytest

from alspt_stream import Gain
from alspt_stream.adapters.report._saving import THE_USUAL, Terms, no_saving, saving
from alspt_stream.adapters.report._words import number

POWER = Terms("minimize", "kW", "power", THE_USUAL, timed=True)
GAIN = Gain(0.165, 0.093, 0.237, share=0.14, total=130.4)


def words(gain, terms):
    return " ".join(saving(gain, terms).sentences.split())


def test_a_saving_is_given_as_lower_than_what_in_percent_and_in_total():
    assert words(GAIN, POWER) == (
        "Against the usual setpoint, power was 0.17 kW lower on average "
        "(90% interval 0.09 to 0.24). That is 14% lower, and 130 kWh less in all."
    )


@pytest.mark.parametrize(
    ("terms", "ending"),
    [
        ({"unit": "W"}, "14% lower, and 0.13 kWh less in all."),
        ({"unit": "m³/h", "direction": "maximize"}, "14% higher, and 130 m³ more in all."),
        ({"unit": "l/min"}, "7,824 l less in all."),
        ({"unit": "K"}, "130 K·h less in all."),
        ({"unit": ""}, "130 unit-hours less in all."),
        ({"timed": False}, "130 kW less when summed over the readings."),
        ({"timed": None}, "That is 14% lower."),
    ],
)
def test_the_total_has_the_unit_that_the_readings_add_up_to(terms, ending):
    assert words(GAIN, POWER._replace(**terms)).endswith(ending)


def test_a_loss_is_said_to_be_higher_and_more():
    assert words(Gain(-2, -3, -1, share=-0.2, total=-48), POWER) == (
        "Against the usual setpoint, power was worse: 2 kW higher on average "
        "(90% interval 1 to 3). That is 20% higher, and 48 kWh more in all."
    )


def test_no_total_is_claimed_of_a_gain_that_is_not_clear():
    assert words(Gain(-0.0, -1, 2, share=0.1, total=9), POWER) == (
        "No clear gain against the usual setpoint: 0 kW (90% interval −1 to 2)."
    )
    assert [number(-0.0), number(-0.001, resolution=0.1)] == ["0", "0"]


def test_a_gain_that_is_withheld_comes_with_the_reason():
    assert no_saving(POWER, has_baseline=True, reason="the plant is slow") == (
        "The gain against the usual setpoint cannot be told yet: the plant is slow."
    )
