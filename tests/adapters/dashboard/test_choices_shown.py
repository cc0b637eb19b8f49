"""A choice's name stays text on every page, and a late breach is seen."""

import csv
import html
import math
import re

import pytest
from browsers import needs_chromium
from prometheus_client.parser import text_string_to_metric_families
from wires import until

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.dashboard import Dashboard
from alspt_stream.adapters.journal import Journal, Reading
from alspt_stream.adapters.replay._state import state_in_words
from alspt_stream.adapters.report import Run, write_report
from alspt_stream.adapters.service import Service

NAMES = ["007", "=1+1", "<b>", "a/#"]


def words(text):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text)).split())


@pytest.fixture
def journal(config):
    """The best source is 007 in the cold and =1+1 in the warm. Trial 30 proves a breach."""
    source = {"choices": NAMES, "start": "<b>", "usual": "<b>"}
    config["loop"] = [config["loop"][0] | {"baseline": 0}]
    config["loop"][0]["params"] = {"x": {"low": 0, "high": 10, "start": 8}, "source": source}
    parsed = parse_config(config)

    def read(params, air):
        return {"007": -air, "=1+1": air}.get(params["source"], -9) - params["x"] / 100

    with Journal(parsed.journal_path(parsed.only()), parsed.only().optimizer()) as journal:
        logged = [({"x": n % 11, "source": NAMES[n % 4]}, 5 * math.sin(n / 3)) for n in range(120)]
        journal.learn_history(Reading(p, read(p, a), {"air": a}, {"room": 25}) for p, a in logged)
        for step in range(40):
            trial = journal.ask({"air": (air := 5 * math.sin(step / 3))}, usual={"source": "<b>"})
            applied = trial.params | ({"source": "a/#"} if step == 29 else {})
            journal.tell(
                trial, read(applied, air) if step % 9 else None, applied=applied, later=True
            )
        journal.amend(30, outputs={"room": 12})
        assert re.search(r"Best: .*, source = (007|=1\+1)\n", state_in_words(journal))
        return journal.path


def test_the_report(journal, tmp_path):
    write_report(run := Run.from_journal(journal), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert run.breaches == [29]
    assert run.setpoints[29, 1] == NAMES.index("a/#")
    assert "one of 007, =1+1, &lt;b&gt;, a/#" in page
    assert "No reading failed" in words(page)
    assert "source = a/#: room was 12, under its limit of 20" in words(page)


async def test_the_metrics_and_the_schedule(journal, config, fetch):
    async with Dashboard(config, port=0) as dashboard:
        metrics = (await fetch(dashboard, "/metrics")).text
        schedule = (await fetch(dashboard, "/loops/house/schedule.csv")).text
    families = {each.name: each.samples for each in text_string_to_metric_families(metrics)}
    usual = {
        x.labels["param"]: (x.labels.get("choice"), x.value)
        for x in families["alspt_usual_setpoint"]
    }
    assert usual == {"x": (None, 8), "source": ("<b>", 1)}
    assert families["alspt_breaches"][0].value == families["alspt_alarms"][0].value == 1
    coldest, *_, warmest = csv.DictReader(schedule.splitlines())
    assert (coldest["source"], warmest["source"]) == ("'007", "'=1+1")


@needs_chromium
async def test_the_page_of_a_running_loop(journal, config, probe, tab):
    async with Service(config), Dashboard(config, port=0) as dashboard:
        await until(lambda: probe.last("alspt/house/status"))
        await tab.goto(f"{dashboard.url}loops/house")
        await tab.get_by_text("Tracking the best setpoint").wait_for()
        row = await tab.locator("#setpoint tr", has_text="source").inner_text()
        assert row.split()[2] == "<b>"
        assert set(row.split()[1:]) <= set(NAMES)
        assert "A late result showed a breach at" in await tab.inner_text("body")
        assert NAMES[2] in await tab.locator(".y-ticks span").all_inner_texts()
    assert tab.complaints == []
