"""Guards the manual's figures, on short runs of a few simulators and seeds."""

import numpy as np
import pytest

from alspt_stream import Optimizer
from alspt_stream.simulators import make_simulator

# The loss of the best tuned classical tracker, from the manual's table.
PEERS = {"chiller": 4078, "blender": 0.657, "fibre": 4.13e-8, "reactor": 9.70}


def measures(name, seed, readings):
    world = make_simulator(name, seed=seed)
    sensors = {"context": world.context_names, "limits": world.limits}
    optimizer = Optimizer(
        world.bounds, direction=world.direction, start=world.start, seed=seed, **sensors
    )
    for _ in range(readings):
        trial = optimizer.ask(context=world.context)
        reading = world.measure(trial.x)
        optimizer.tell(trial, reading.value, context=reading.context, outputs=reading.outputs)
    return world.measures()


@pytest.mark.rates
def test_it_loses_less_than_tuned_trackers_do():
    ratios = [measures(name, seed, 2000).loss / PEERS[name] for name in PEERS for seed in (1, 2)]
    assert np.exp(np.mean(np.log(ratios))) < 0.85


@pytest.mark.parametrize("site", ["heat-pump", "williams-otto"])
def test_it_takes_most_of_a_sites_saving_inside_its_limits(site):
    runs = [measures(site, seed, 400) for seed in (1, 2)]
    assert np.mean([each.saving_share for each in runs]) > 0.85
    assert np.mean([each.breach_rate for each in runs]) < 0.025
