import re
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[3] / "examples" / "paper_figures.py"


def test_the_example_draws_the_figures_and_finds_the_papers_crossover(tmp_path):
    small = ["--runs", "1", "--ranking-runs", "30", "--changes", "10", "--period", "60"]
    picture = tmp_path / "figures.png"
    printed = subprocess.check_output([sys.executable, EXAMPLE, picture, *small], text=True)
    rates = [tuple(map(float, row)) for row in re.findall(r"former (\S+), current (\S+),", printed)]
    (former_1, current_1), *_, (former_6, current_6) = rates
    assert current_1 > former_1 and current_6 < former_6
    assert picture.read_bytes().startswith(b"\x89PNG")
