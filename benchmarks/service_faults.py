"""Runs the supervisor through many histories of faults, in virtual time. It needs no server.

Prints its counts as JSON. At a broken promise it prints the shortest history found, and exits 1.
"""

import argparse
import json
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from faults import explore

# Hypothesis remembers every history of a run, so a long run is made of short ones.
BATCH = 1000

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--histories", type=int, default=100_000)
parser.add_argument("--seed", type=int, default=1, help="of the first batch")
options = parser.parse_args()

done, seed = Counter(), options.seed
while done.total() < options.histories:
    done += explore(min(BATCH, options.histories - done.total()), random_seed=seed)
    print(
        f"{done.total():,} histories, up to seed {seed}: {dict(done)}", file=sys.stderr, flush=True
    )
    seed += 1
counts = {"histories": done.total(), "by_link": done, "broken": 0}
print(json.dumps({**counts, "cpu_seconds": round(time.process_time())}))
