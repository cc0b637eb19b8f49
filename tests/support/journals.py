"""A small, repeatable run for the tests of the journal and of what reads it."""

import math
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from alspt_stream import Optimizer, Param
from alspt_stream.adapters.journal import Journal

PARAMS = {"flow": (0, 5), "rpm": Param(900, 3000, step=10)}


def new_optimizer(**changes):
    arguments = {"direction": "minimize", "strategy": "paper", "seed": 1}
    start = {"flow": 1.0, "rpm": 1200} if "params" not in changes else None
    return Optimizer(**{"params": PARAMS, "start": start, **arguments, **changes})


def reading(trial):
    """A bowl that moves every 150 trials, with one failed reading in 37."""
    if trial.id % 37 == 0:
        return math.nan
    era = trial.id // 150
    flow, rpm = trial.params["flow"], trial.params["rpm"]
    return (flow - 2 - era % 3) ** 2 + ((rpm - 2000) / 1000) ** 2 + 2 * era


def drive(optimizer, trials):
    """Run `trials` trials, and return them."""
    asked = []
    for _ in range(trials):
        asked.append(optimizer.ask())
        optimizer.tell(asked[-1], reading(asked[-1]))
    return asked


def write_journal(path, trials, **options):
    with Journal(path, new_optimizer(), **options) as journal:
        return drive(journal, trials)


def sql(path, query, *arguments):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(query, arguments).fetchall()


def crash_copy(path, target):
    """The files of an open journal, as a kill at this moment would leave them."""
    for suffix in ("", "-wal"):
        shutil.copyfile(f"{path}{suffix}", f"{target}{suffix}")
    return target


def start_python(program, *arguments):
    """Run `program` in a process of its own, with this module's names at hand."""
    prelude = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    command = [sys.executable, "-c", f"{prelude}from journals import *\n{program}"]
    return subprocess.Popen([*command, *map(str, arguments)], stdout=subprocess.PIPE, text=True)


def alspt(*arguments):
    command = [sys.executable, "-m", "alspt_stream.adapters", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)
