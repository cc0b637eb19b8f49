"""What a journal costs a trial, and how a long one resumes, is audited and is reported.

    python benchmarks/journal_scale.py [--trials 1000000] [--strategy paper]

A child process writes the journal and is killed, so that resuming includes a real recovery.
"""

import argparse
import multiprocessing
import sqlite3
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

from alspt_stream import Optimizer
from alspt_stream.adapters.journal import Journal, verify
from alspt_stream.adapters.report import Run, write_report
from alspt_stream.simulators import make_simulator

SHORT_RUN = 3_000
# One short of a snapshot: the most that recovery ever replays.
LONGEST_TAIL = 99


def new_run(strategy):
    world = make_simulator("moving-peaks", seed=1)
    return Optimizer(world.bounds, strategy=strategy, seed=1), world


def drive(optimizer, world, trials):
    for _ in range(trials):
        trial = optimizer.ask()
        optimizer.tell(trial, world.read(trial.x))


@contextmanager
def timed():
    """Yields a dict that afterwards holds wall and CPU seconds."""
    spent, wall, cpu = {}, time.perf_counter(), time.process_time()
    yield spent
    spent.update(wall=time.perf_counter() - wall, cpu=time.process_time() - cpu)


def cost_of_a_trial(folder, strategy):
    with timed() as memory:
        drive(*new_run(strategy), SHORT_RUN)
    optimizer, world = new_run(strategy)
    with Journal(folder / "cost.db", optimizer) as journal, timed() as journalled:
        drive(journal, world, SHORT_RUN)
    with closing(sqlite3.connect(folder / "bare.db", isolation_level=None)) as database:
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; CREATE TABLE rows (text)"
        )
        with timed() as bare:
            for _ in range(2 * SHORT_RUN):
                database.execute("INSERT INTO rows VALUES (?)", ("x" * 200,))
    added = journalled["cpu"] - memory["cpu"]
    print(
        f"a trial: {added / SHORT_RUN * 1e6:.0f} µs of CPU more than in memory, "
        f"{added / bare['cpu']:.1f} times two bare SQLite commits"
    )


def write_and_wait(path, strategy, trials, written):
    optimizer, world = new_run(strategy)
    journal = Journal(path, optimizer)
    drive(journal, world, trials + LONGEST_TAIL)
    journal.ask()
    written.send(None)
    time.sleep(3600)


def resume_after_a_kill(path, strategy, trials):
    ours, theirs = multiprocessing.Pipe()
    writer = multiprocessing.Process(target=write_and_wait, args=(path, strategy, trials, theirs))
    writer.start()
    theirs.close()
    try:
        ours.recv()
    finally:
        writer.kill()
        writer.join()
    optimizer, _ = new_run(strategy)
    with timed() as spent:
        journal = Journal(path, optimizer)
    with journal:
        assert journal.pending.id == trials + LONGEST_TAIL + 1
    print(f"resume at {trials:,} trials: {spent['wall']:.3f} s ({spent['cpu']:.3f} s of CPU)")
    return spent


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=1_000_000)
    parser.add_argument("--strategy", default="paper")
    parser.add_argument("--page", type=Path, help="keep the report here")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path, page = folder / "long.db", options.page or folder / "report.html"
        cost_of_a_trial(folder, options.strategy)
        short = resume_after_a_kill(folder / "short.db", options.strategy, 1_000)
        long = resume_after_a_kill(path, options.strategy, options.trials)
        print(f"  {long['cpu'] / short['cpu']:.1f} times the CPU of the short one")
        print(f"file: {path.stat().st_size / options.trials:.0f} bytes a trial")
        with timed() as spent:
            write_report(Run.from_journal(path), page)
        megabytes = page.stat().st_size / 1e6
        print(f"report: {megabytes:.2f} MB, in {spent['cpu']:.1f} s of CPU")
        with timed() as spent:
            audit = verify(path)
        print(f"audit, in {spent['cpu']:.1f} s of CPU: {audit.message}")
    if long["wall"] >= 2 or megabytes >= 5 or not audit.ok:
        raise SystemExit("missed: resuming in under 2 s, a report under 5 MB, or a clean audit")


if __name__ == "__main__":
    main()
