import numpy as np
import pytest


@pytest.fixture
def write_log(tmp_path):
    """Writes columns as a CSV file, with a row a minute unless `time` is among them."""

    def write(**columns):
        count = len(next(iter(columns.values())))
        columns = {"time": 1_773_345_600 + 60 * np.arange(count), **columns}
        path = tmp_path / "log.csv"
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path, rows, "%.12g", ",", header=",".join(columns), comments="")
        return path

    return write


@pytest.fixture
def drifting_log(write_log):
    """A well covered log, whose peak of 10 drifts from valve 0.3 to 0.7 at 2000 rpm."""
    rng, count = np.random.default_rng(0), 400
    valve, rpm = rng.random(count), rng.uniform(1000, 3000, count)
    loss = 20 * (valve - np.linspace(0.3, 0.7, count)) ** 2 + 3 * (rpm / 1000 - 2) ** 2
    return write_log(valve=valve, rpm=rpm, output=rng.normal(10 - loss, 0.05))
