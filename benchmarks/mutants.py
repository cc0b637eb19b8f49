"""Do the tests notice a fault? It makes one small change at a time in a copy of the project.

    python benchmarks/mutants.py [--count 100] [--seed 1] [--short] [--only NUMBER ...]

The changes are sampled from the model, the safety code, the gain and the supervisor. For each, the
tests of that part run until the first failure. Those that no test notices are listed.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).parents[1]
CORE = "tests/core/"
# Each part, and its tests with the quickest first. The last holds all the others.
PARTS = {
    "alspt_stream/_model": [
        *(f"{CORE}test_{name}.py" for name in ("monitor", "records", "dynamics", "response")),
        *(f"{CORE}{name}.py" for name in ("test_fits", "live/test_estimator", "test_screen")),
        f"{CORE}test_hindcast.py",
        CORE,
    ],
    "alspt_stream/_safety": [
        *(f"{CORE}test_{name}.py" for name in ("boundary", "safety", "hazards")),
        CORE,
    ],
    "alspt_stream/_gain": [f"{CORE}test_gain_parts.py", f"{CORE}test_gain.py", CORE],
    "adapters/service/_supervisor": ["tests/adapters/service"],
}
SWAPS = {
    **{ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult},
    **{ast.Lt: ast.Gt, ast.Gt: ast.Lt, ast.LtE: ast.GtE, ast.GtE: ast.LtE},
    **{ast.Eq: ast.NotEq, ast.NotEq: ast.Eq, ast.And: ast.Or, ast.Or: ast.And},
}
# A mutant that hangs has been noticed.
LONGEST_SECONDS = 1200


def places(tree: ast.AST) -> Iterator[ast.expr | ast.AugAssign]:
    """The operations inside functions that can be turned into another."""
    functions = (each for each in ast.walk(tree) if isinstance(each, ast.FunctionDef))
    statements = (statement for function in functions for statement in function.body)
    # A function within another is met twice.
    for node in dict.fromkeys(node for each in statements for node in ast.walk(each)):
        operator = node.ops[0] if isinstance(node, ast.Compare) else getattr(node, "op", None)
        if type(operator) in SWAPS:
            yield node


def mutated(source: str, index: int) -> tuple[str, str]:
    """The source with one place changed, and words for that."""
    tree = ast.parse(source)
    node = list(places(tree))[index]
    before = ast.unparse(node)
    if isinstance(node, ast.Compare):
        node.ops[0] = SWAPS[type(node.ops[0])]()
    else:
        node.op = SWAPS[type(node.op)]()
    return ast.unparse(tree), f"{node.lineno}: `{before}` to `{ast.unparse(node)}`"


def passes(package: Path, tests: list[str], short: bool) -> bool:
    command = [sys.executable, "-m", "pytest", "-xq", "-p", "no:cacheprovider"]
    command += ["-m", "not rates"] if short else []
    environment = os.environ | {"PYTHONPATH": str(package.parent), "PYTHONDONTWRITEBYTECODE": "1"}
    options = {"cwd": package.parent, "env": environment, "timeout": LONGEST_SECONDS}
    try:
        return not any(
            subprocess.run([*command, ROOT / each], capture_output=True, **options).returncode
            for each in tests
        )
    except subprocess.TimeoutExpired:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--short", action="store_true", help="leave out the long tests of rates")
    parser.add_argument("--only", type=int, nargs="+", help="try only these of the sample")
    options = parser.parse_args()
    candidates = [
        (part, path.relative_to(ROOT), index)
        for part in PARTS
        for path in sorted((ROOT / part).rglob("*.py"))
        for index, _ in enumerate(places(ast.parse(path.read_text(encoding="utf-8"))))
    ]
    with tempfile.TemporaryDirectory() as folder:
        package = Path(shutil.copytree(ROOT / "alspt_stream", Path(folder, "alspt_stream")))
        for name in ("adapters", "simulators"):
            shutil.copytree(ROOT / name, package / name)
        every = sorted({tests[-1] for tests in PARTS.values()})
        if not passes(package, every, options.short):  # or each change would seem to be noticed
            sys.exit("The tests fail without any change.")
        sample = random.Random(options.seed).sample(candidates, options.count)
        numbers, unnoticed = options.only or range(options.count), 0
        for number in numbers:
            part, path, index = sample[number]
            copy = package / str(path).removeprefix("alspt_stream/")
            source = copy.read_text(encoding="utf-8")
            changed, words = mutated(source, index)
            copy.write_text(changed, encoding="utf-8")
            survives = passes(package, PARTS[part], options.short)
            copy.write_text(source, encoding="utf-8")
            unnoticed += survives
            print(number, "UNNOTICED" if survives else "noticed", f"{path}:{words}", flush=True)
    print(f"{len(numbers) - unnoticed} of {len(numbers)} changes made a test fail.")


if __name__ == "__main__":
    main()
