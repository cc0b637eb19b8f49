"""Try strategies on what was recorded: a simulator's tape, a journal, or a table of history.

history = read_history("history.csv", ["valve", "rpm"], "yield")
result = what_if(history, ["live", "paper"], seeds=range(5))
print(result)
"""

from alspt_stream.adapters.replay._findings import WhatIf
from alspt_stream.adapters.replay._history import History
from alspt_stream.adapters.replay._kinds import file_kind
from alspt_stream.adapters.replay._reading import read_history
from alspt_stream.adapters.replay._tapes import TapeReplay, replay_tape
from alspt_stream.adapters.replay._warm_start import Reading, Readings, read_readings
from alspt_stream.adapters.replay._what_if import what_if
from alspt_stream.adapters.tables import TableFormat

__all__ = [
    "History",
    "Reading",
    "Readings",
    "TableFormat",
    "TapeReplay",
    "WhatIf",
    "file_kind",
    "read_history",
    "read_readings",
    "replay_tape",
    "what_if",
]
