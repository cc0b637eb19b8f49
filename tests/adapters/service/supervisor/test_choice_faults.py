"""A choice through random faults. Its index must never be one that it does not have."""

import random

import pytest

from alspt_stream.adapters.service._supervisor import actions as act

NAMES = ["gas", "oil", "heat pump"]
SOURCE = {
    "choices": NAMES,
    "start": "gas",
    "safe": "heat pump",
    "topic": "set/source",
    "readback": {"topic": "source", "timeout": 3},
}


@pytest.mark.parametrize("seed", range(24))
def test_only_its_own_values_are_written_and_learnt(script, seed):
    rng, device = random.Random(seed), {"shown": "gas", "obeyed": 0, "is_deaf": False}
    keys = {"manual_hold": 5 * (seed % 2), "on_pause": ("hold", "usual", "best")[seed % 3]}
    plant = script(params={"source": SOURCE}, readback={}, **keys)

    def show():
        writes = [each for each in plant.did(act.Write) if each.name == "source"]
        if len(writes) > device["obeyed"] and not device["is_deaf"]:
            device["shown"] = NAMES[writes[-1].setpoint["source"]]
        device["obeyed"] = len(writes)
        return device["shown"]

    plant.streams["source"] = show
    plant.propose = lambda: {"rpm": plant.speed, "source": rng.randrange(3)}
    faults = [
        lambda: device.update(shown=rng.choice([*NAMES, "off", "unavailable"])),
        lambda: device.update(is_deaf=rng.random() < 0.3),
        lambda: setattr(plant, "temp", rng.choice([50, 50, 90])),
        lambda: plant.command(paused=rng.random() < 0.3),
        lambda: plant.link_down() if plant.is_linked else plant.link_up(),
        plant.restart,
    ]
    for _ in range(25):
        rng.choice(faults)()
        plant.wait(rng.uniform(0, 4))
    device["is_deaf"], plant.temp = False, 50
    plant.restart()
    plant.command(paused=False)
    before = len(plant.did(act.Tell))
    plant.wait(90)
    assert len(plant.did(act.Tell)) > before + 10
    assert (plant.stop(), device["shown"]) == (None, "heat pump")
    setpoints = [each.setpoint for each in plant.did(act.Write | act.Moved | act.Learn)]
    setpoints += [each.applied for each in plant.did(act.Tell)]
    assert {each["source"] for each in setpoints} == {0, 1, 2}
