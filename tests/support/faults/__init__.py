"""A simulation of faults: the supervisor in virtual time, between a faulty device and link.

`world` holds the device, the links and the service. `promises` watches them, and knows nothing
of the supervisor's insides. Hypothesis draws the histories.
"""

from collections import Counter

from hypothesis import HealthCheck, Phase, given, note, seed, settings
from hypothesis import strategies as st
from structlog.testing import capture_logs

from faults.promises import BrokenPromise
from faults.world import FAULTS, SETUPS, World

# Some faults fall between two messages of one exchange, and some after every timeout.
PAUSES = (0, 0.012, 0.3, 0.7, 1.1, 2.5, 5.5)
# Half of the histories are on MQTT alone, as its devices vary more.
LINKS = ("mqtt", "modbus", "mqtt", "mixed")


def _history(raw, faults=FAULTS, links=LINKS):
    """A history is drawn as bytes. Given lists, Hypothesis spends most of them on near copies."""
    setups = SETUPS[links[raw[0] % len(links)]]
    pairs = zip(raw[3::2], raw[4::2], strict=False)
    steps = [(PAUSES[pause % len(PAUSES)], faults[fault % len(faults)]) for pause, fault in pairs]
    return setups[int.from_bytes(raw[1:3]) % len(setups)], steps


HISTORIES = st.integers(3, 12).flatmap(lambda n: st.binary(min_size=3 + 2 * n, max_size=3 + 2 * n))

__all__ = ["BrokenPromise", "World", "explore"]


def explore(histories, *, random_seed=0, shrinks=True, faults=FAULTS, links=LINKS):
    """Run this many histories, and count them by link. The first broken promise is raised."""
    counts = Counter()

    @seed(random_seed)
    @settings(
        max_examples=histories,
        derandomize=False,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate, Phase.shrink] if shrinks else [Phase.generate],
    )
    @given(HISTORIES)
    def promises_hold(raw):
        setup, steps = _history(raw, faults, links)
        counts[setup.link] += 1
        note(f"{setup}, and the faults, each after its pause: {steps}")
        with capture_logs():
            World(setup).play(steps)

    promises_hold()
    return counts
