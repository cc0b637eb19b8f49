import pytest

from alspt_stream import Choice, Optimizer
from alspt_stream.adapters.journal import Journal, JournalReader
from alspt_stream.adapters.loops import LateResult, Reading, run, run_async


@pytest.mark.parametrize("is_async", [False, True])
async def test_late_results_reach_their_trials_and_a_bad_one_costs_no_other(tmp_path, is_async):
    due = {4: [LateResult(99, 1.0), "text", LateResult(2, 7.0, outputs={"moisture": 30})]}
    events, optimizer = [], Optimizer({"heat": (0, 1)}, limits={"moisture": (None, 8)}, seed=1)
    with Journal(tmp_path / "dryer.db", optimizer) as journal:
        outcome = (run_async if is_async else run)(
            journal,
            lambda trial: Reading(None, later=True),
            late=lambda: due.get(journal.evaluations),
            trials=12,
            on_event=events.append,
        )
        assert (await outcome if is_async else outcome).failures == 0
    assert [(event.kind, event.trial_id) for event in events] == [("limit_breached", 2)]
    with JournalReader(tmp_path / "dryer.db") as reader:
        assert [step.trial for step in reader.steps() if step.value == 7] == [2]
        [note] = reader.notable(9, "note")
    assert "never issued" in note.data["details"]["error"]


def test_a_usual_choice_outlasts_a_fault_beside_it():
    params = {"source": Choice(["gas", "oil"]), "pumps": Choice([1, 4]), "flow": (0, 5)}
    optimizer = Optimizer(params, start={"source": "gas", "pumps": 1, "flow": 1}, seed=1)
    usual = {"source": "oil", "pumps": 3, "flow": 2}
    run(optimizer, lambda trial: 1.0, usual=lambda: usual, trials=2)
    assert optimizer.usual == {"source": "oil", "pumps": 1, "flow": 2}
