"""An operator's day, in a real Chromium, against a real broker and service."""

import subprocess

import pytest
from browsers import HOSTILE, OVERLAPPING_LABELS, TOKEN, needs_chromium
from wires import ALSPT, PATIENCE, to_toml, until

from alspt_stream.adapters.dashboard import Dashboard

async_api = pytest.importorskip("playwright.async_api")
expect = async_api.expect
expect.set_options(timeout=PATIENCE * 1000)
pytestmark = needs_chromium


@pytest.fixture
def service(config, fill, probe, tmp_path):
    fill(30)
    (tmp_path / "alspt.toml").write_text(to_toml(config))
    with subprocess.Popen([*ALSPT, "run", tmp_path / "alspt.toml"]) as process:
        yield process
        process.kill()


async def test_an_operator_watches_steers_and_sees_a_crash(
    config, service, probe, tab, monkeypatch
):
    monkeypatch.setenv("ALSPT_DASHBOARD_TOKEN", TOKEN)
    state, figures = tab.locator("#now .state"), tab.locator("#now .figures")
    async with Dashboard(config, port=0) as dashboard:
        await tab.goto(dashboard.url)
        await expect(tab.locator("#tally")).to_contain_text("2 running")
        await tab.get_by_role("link", name="house").click()
        await expect(tab.locator("#as-of")).to_contain_text("JST")
        await tab.evaluate("window.neverReloaded = true")

        dots = tab.locator("#readings path.dots")
        drawn = await dots.get_attribute("d")
        ask = await until(lambda: probe.last("alspt/house/ask"))
        probe.publish("alspt/house/tell", {"id": ask["id"], "value": -12.25})
        await expect(figures).to_contain_text("−12.25")
        await expect(dots).not_to_have_attribute("d", drawn)

        await tab.get_by_role("button", name="Pause").click()
        await expect(state).to_have_text("paused")
        await expect(tab.locator(".why")).to_have_text("Paused by an operator.")
        await tab.get_by_role("button", name="Resume").click()
        await expect(state).to_have_text("running")
        tab.once("dialog", lambda dialog: dialog.accept())
        await tab.get_by_role("button", name="Report a change").click()
        await expect(tab.locator("#moments")).to_contain_text("An operator reported a change")
        assert probe.texts("alspt/house/command") == ["pause", "resume", "changed"]

        service.kill()
        await expect(state).to_have_text("offline")
        await expect(tab.locator(".why")).to_contain_text("has died or lost the broker")
        assert probe.last("alspt/house/status")["state"] == "running"
        await expect(tab.get_by_role("button", name="Pause")).to_be_disabled()
        await expect(tab.locator("#now .warning")).to_be_visible()
        await expect(tab.locator("#stale")).to_be_hidden()
        assert tab.complaints == []
    await expect(tab.locator("#stale")).to_be_visible()
    assert await tab.evaluate("window.neverReloaded")
    assert all(url.startswith(dashboard.url) for url in tab.requests)


async def test_users_text_stays_text_and_the_pages_fit_a_phone(config, fill, probe, tab):
    fill(60, objective=HOSTILE, units=dict.fromkeys(["x", "air", "room"], HOSTILE))
    status = {"state": "holding", "reason": "silence", "detail": HOSTILE}
    probe.publish("alspt/house/status", status, retain=True)
    async with Dashboard(config, port=0) as dashboard:
        for path in ("", "loops/house"):
            await tab.goto(dashboard.url + path)
            await expect(tab.locator("body")).to_contain_text(f"Holding: {HOSTILE}")
            assert await tab.locator("img").count() == 0
            for width in (1280, 360):
                await tab.set_viewport_size({"width": width, "height": 800})
                assert await tab.evaluate("document.documentElement.scrollWidth") <= width
                assert await tab.evaluate(OVERLAPPING_LABELS) == 0
        for drawn in ("#paths .best", "#sensors .limit", "#context .dots", "#schedule .best"):
            assert (await tab.locator(f"{drawn}[d]").first.bounding_box())["width"] > 50
        await tab.locator("#sensors .plot").hover()
        await expect(tab.locator("#readings .readout")).to_contain_text("best")
        assert tab.complaints == []
