import json
import os

import pytest
from driving import bowl, drive

from alspt_stream import DataError, Optimizer, Param
from alspt_stream._strategies import STRATEGIES


@pytest.fixture
def optimizer():
    optimizer = Optimizer({"b": (0, 1), "a": (0, 2)}, start=[0.0, 1.0], seed=2**70 + 1)
    drive(optimizer, bowl(0.3, noise=0.01), 60)
    optimizer.ask()
    return optimizer


def test_a_saved_file_continues_the_run(optimizer, tmp_path):
    path = tmp_path / "new" / "state.json"
    optimizer.save(path)
    assert Optimizer.load(str(path)).snapshot() == optimizer.snapshot()
    assert list(path.parent.iterdir()) == [path]


def test_a_failed_write_leaves_the_old_file(optimizer, tmp_path, monkeypatch):
    path = tmp_path / "state.json"
    optimizer.save(path)
    drive(optimizer, bowl(0.3), 5)

    def disk_full(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        optimizer.save(path)
    assert Optimizer.load(path).evaluations == 60
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_snapshot_survives_other_json_tools(optimizer, tmp_path, encoding):
    """They reorder keys, indent, and hold every number as a double that prints 1.0 as 1."""

    def number(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    data = json.loads(json.dumps(optimizer.snapshot()), parse_int=number, parse_float=number)
    path = tmp_path / "state.json"
    path.write_text(json.dumps(data, sort_keys=True, indent=2), encoding, newline="\r\n")
    restored = Optimizer.load(path)
    assert (restored.seed, list(restored.params)) == (optimizer.seed, ["b", "a"])
    assert (drive(restored, bowl(0.3), 40)[0] == drive(optimizer, bowl(0.3), 40)[0]).all()


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_store_that_makes_every_number_a_float_does_no_harm(strategy):
    optimizer = Optimizer([Param(0, 1), Param(0, 9, step=1)], strategy=strategy, seed=1)
    drive(optimizer, bowl(0.3), 200)
    restored = Optimizer.restore(json.loads(json.dumps(optimizer.snapshot()), parse_int=float))
    assert repr(restored.ask()) == repr(optimizer.ask())
    assert (drive(restored, bowl(0.4), 200)[0] == drive(optimizer, bowl(0.4), 200)[0]).all()


def test_a_newer_snapshot_is_refused(optimizer):
    with pytest.raises(DataError, match=r"version 4, newer .* Upgrade"):
        Optimizer.restore(optimizer.snapshot() | {"version": 4})


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data.pop("format"),
        lambda data: data.pop("lasting"),
        lambda data: data.update(version="1"),
        lambda data: data.update(working=[]),
        lambda data: data["working"].pop("version"),
        lambda data: data["working"]["data"].pop("rng"),
        lambda data: data["lasting"]["data"].update(evaluations=61),
        lambda data: data["lasting"]["data"].update(best=object()),
    ],
)
def test_a_damaged_snapshot_is_refused(optimizer, damage):
    data = optimizer.snapshot()
    damage(data)
    with pytest.raises(DataError, match="damaged"):
        Optimizer.restore(data)


@pytest.mark.parametrize(
    "content", [b"", b'{"format": "als', b"\x80\x04pickle", b"[]", b"[" * 10**5], ids=len
)
def test_a_file_that_is_no_snapshot_is_named(tmp_path, content):
    path = tmp_path / "state.json"
    path.write_bytes(content)
    with pytest.raises(DataError, match=r"state\.json: .*damaged"):
        Optimizer.load(path)


def test_a_snapshot_shares_nothing_with_its_optimizer(optimizer):
    data = optimizer.snapshot()
    text = json.dumps(data)
    drive(optimizer, bowl(0.3), 20)
    drive(Optimizer.restore(data), bowl(0.3), 20)
    assert json.dumps(data) == text
