"""Decides all that a sensor loop does to its plant. It knows no protocol, and does no I/O.

Theory of operation
-------------------
Events go in with their time: samples of signals, and news of links. Actions come out: writes,
polls, and calls for the optimizer. An event only updates facts:

    `Watch`    what the sensors say, and whether that may be stale
    `Belief`   for each actuator: what was written, what is confirmed, or that it is unknown
    `Hands`    when someone else last moved the plant

After every event the `Supervisor` derives its state from those facts alone, and takes that state's
next step. No step depends on the order in which the facts arrived, so no order can be unforeseen.
A query changes nothing. Each part lists its `deadlines`, and a timer is set for the next of them.

    `Cycle`    runs one trial after another, or only observes a plant that others set
    `Keeper`   brings the plant to rest and keeps it there, and finds it when it is lost
    `Inquiry`  finds which setpoint was in force at a breach
    `Logbook`  says what is known of the plant, and has it recorded between the readings

A choice is the index of its value here. Sensors whose results come late are not its concern.

Only `Device` writes. The safe setpoint may be written at any time, and any other only when each
actuator's `Belief` says that it lies within `max_move`.
"""

from alspt_stream.adapters.service._supervisor.signals import Quality, Sample
from alspt_stream.adapters.service._supervisor.states import LoopState, Reason
from alspt_stream.adapters.service._supervisor.supervisor import Supervisor

__all__ = ["LoopState", "Quality", "Reason", "Sample", "Supervisor"]
