"""Kills the service and the broker, mistreats replies, and compares the run with one in memory.

Prints its counts as JSON, and exits 1 if any trial differs.
"""

import argparse
import json
import random
import sys
import threading
import time
from collections import Counter

from _mqtt_rig import Probe, alspt_run, own_broker

from alspt_stream import Optimizer
from alspt_stream.adapters.journal import JournalReader, verify
from alspt_stream.simulators import make_simulator

TIMEOUT = 0.05
FAULTS = {"dropped": 0.02, "late": 0.02, "repeated": 0.05, "sound": 0.91}
PATIENCE = 120


class FaultyPlant:
    def __init__(self, probe, seed):
        self.asked, self.faults = {}, Counter()
        self._replies = {}
        self._probe, self._random = probe, random.Random(seed)
        self._world = make_simulator("reactor", seed=seed)
        probe.reactions["alspt/soak/ask"] = self._answer

    def _answer(self, text):
        ask = json.loads(text)
        if ask["id"] not in self.asked:
            self.asked[ask["id"]] = ask["params"]
            reading = {"value": self._world.read(ask["params"]), "clock": len(self.asked)}
            self._replies[ask["id"]] = {"id": ask["id"], **reading}
        elif ask["params"] != self.asked[ask["id"]]:
            self.faults["asks that changed under one id"] += 1
        (fault,) = self._random.choices(list(FAULTS), list(FAULTS.values()))
        self.faults[fault] += 1
        message = ("alspt/soak/tell", self._replies[ask["id"]])
        if fault == "late":
            threading.Timer(3 * TIMEOUT, self._probe.publish, message).start()
        for _ in range({"sound": 1, "repeated": 2}.get(fault, 0)):
            self._probe.publish(*message)

    def wait_for(self, more, process):
        goal, deadline = len(self.asked) + more, time.monotonic() + PATIENCE
        while len(self.asked) < goal and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.002)
        return len(self.asked) >= goal


def in_memory(seed, count):
    world = make_simulator("reactor", seed=seed)
    optimizer = Optimizer(world.bounds, start=world.start, seed=seed)
    for told in range(count):
        trial = optimizer.ask()
        optimizer.tell(trial, world.read(trial.params), time=told + 1)
        yield trial.params


def soak(kills, restarts, seed):
    dice, world = random.Random(seed), make_simulator("reactor", seed=seed)
    params = {
        name: {"low": low, "high": high, "start": world.start[name]}
        for name, (low, high) in world.bounds.items()
    }
    loops = [{"name": "soak", "seed": seed, "timeout": TIMEOUT, "params": params}]
    with_restart = set(dice.sample(range(kills), restarts))
    with own_broker() as broker, Probe(broker) as probe:
        plant, start_up = FaultyPlant(probe, seed), None
        for life in range(kills):
            began, progressed = time.monotonic(), True
            with alspt_run(broker, loops) as process:
                if start_up and life not in with_restart and dice.random() < 0.2:
                    time.sleep(start_up * dice.uniform(0.8, 1))  # while it opens the journal
                else:
                    plant.wait_for(1, process)
                    start_up = time.monotonic() - began
                    if life in with_restart:
                        broker.restart()
                    progressed = plant.wait_for(dice.randrange(1, 150), process)
                    time.sleep(dice.uniform(0, 0.01))
                if not progressed or process.poll() is not None:
                    sys.exit("the run is stuck:\n" + (broker.folder / "alspt.log").read_text())
        total = len(plant.asked) + 50
        with alspt_run(broker, loops, "--evaluations", str(total)) as process:
            process.wait(PATIENCE)
        journal = broker.folder / "state" / "soak.db"
        with JournalReader(journal) as reader:
            recorded = [step.params for step in reader.steps()]
        same = recorded == list(plant.asked.values()) == list(in_memory(seed, total))
        return {
            "kills": kills,
            "broker_restarts": restarts,
            "trials": len(recorded),
            "replies": dict(plant.faults),
            "same_as_in_memory": same and plant.faults.keys() <= FAULTS.keys(),
            "journal_verifies": verify(journal).ok,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--restarts", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    result = soak(**vars(parser.parse_args()))
    print(json.dumps(result))
    sys.exit(0 if result["same_as_in_memory"] and result["journal_verifies"] else 1)
