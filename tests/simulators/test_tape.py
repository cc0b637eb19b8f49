import json
from pathlib import Path

import numpy as np
import pytest
from driving import known

from alspt_stream import DataError, UsageError
from alspt_stream.simulators import Tape, TapeWriter, make_simulator, simulator_names

FIXTURE = Path(__file__).parents[1] / "fixtures" / "tape-v1.jsonl"


def record(path, name="moving-peaks:peaks=2,dimensions=2,period=5", steps=15):
    with TapeWriter(path, make_simulator(name, seed=3)) as writer:
        writer.cover(steps)
    return path


@pytest.mark.parametrize("name", simulator_names())
def test_a_tape_gives_the_simulators_own_readings_and_measures(tmp_path, name):
    if make_simulator(name).period > 1:
        name += ":period=5"
    world = make_simulator(name, seed=3)
    played = Tape.load(record(tmp_path / "a.tape", name)).simulator()
    low, high = np.transpose(list(world.bounds.values()))
    for x in np.random.default_rng(0).uniform(low, high, (15, len(low))):
        assert played.context == world.context
        assert played.measure(x) == world.measure(x)
    assert known(played.measures()) == pytest.approx(known(world.measures()), rel=1e-12)
    assert played.exhausted


def test_the_first_releases_tape_still_plays():
    tape = Tape.load(FIXTURE)
    world = tape.simulator()
    assert tape.steps == 30
    for line in FIXTURE.read_text().splitlines()[1:]:
        peaks = json.loads(line)
        top = int(np.argmax(peaks["heights"]))
        for _ in range(10):
            assert world.read(peaks["centres"][top]) == peaks["heights"][top]
    assert world.measures().loss == 0


def test_the_tapes_lines_decide_the_world_and_not_its_seed(tmp_path):
    header, first, *_ = record(tmp_path / "a.tape").read_text().splitlines()
    edited = json.loads(first) | {"centres": [[10, 20], [80, 80]], "heights": [66, 40]}
    (tmp_path / "b.tape").write_text(f"{header}\n{json.dumps(edited)}\n")
    assert Tape.load(tmp_path / "b.tape").simulator().read([10, 20]) == 66


def test_a_tape_written_along_with_a_run_can_be_read_at_any_moment(tmp_path):
    world = make_simulator("pump")
    with TapeWriter(tmp_path / "a.tape", world) as writer:
        for step in range(1, 4):
            world.read(world.start)
            writer.cover(world.steps)
            assert Tape.load(tmp_path / "a.tape").steps == step


def test_an_unfinished_last_line_is_left_out_and_flagged(tmp_path):
    path = record(tmp_path / "a.tape")
    path.write_bytes(path.read_bytes()[:-20])
    tape = Tape.load(path)
    assert (tape.steps, tape.cut_short) == (10, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_tape_saved_on_windows_is_the_same_tape(tmp_path, encoding):
    path = record(tmp_path / "a.tape")
    (tmp_path / "b.tape").write_bytes(path.read_text().replace("\n", "\r\n\r\n").encode(encoding))
    assert Tape.load(tmp_path / "b.tape") == Tape.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version":1', '"version":2', "version 2.*upgrade"),
        ('"alspt-tape"', '"other"', "alspt record"),
        ('"moving-peaks"', '"moving-peeks"', "did you mean 'moving-peaks'"),
        ('"heights":[50.0,', '"heights":[NaN,', "line 2: heights must be finite"),
        ('"heights":[50.0,', '"heights":[[', "line 2: it is not JSON"),
    ],
)
def test_a_bad_tape_is_refused_with_the_cause(tmp_path, old, new, message):
    path = record(tmp_path / "a.tape")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(DataError, match=message):
        Tape.load(path)


def test_a_file_is_not_overwritten_unasked(tmp_path):
    (tmp_path / "a.tape").write_text("precious")
    with pytest.raises(UsageError, match="exists already"):
        record(tmp_path / "a.tape")
    assert (tmp_path / "a.tape").read_text() == "precious"
