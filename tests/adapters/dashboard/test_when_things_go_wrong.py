"""Each page in a real Chromium, while a real service meets trouble over MQTT and over Modbus."""

import asyncio
import ssl
import subprocess
from contextlib import asynccontextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from brokers import Broker, needs_mosquitto
from browsers import OVERLAPPING_LABELS, PROXY_NAME, TOKEN, needs_chromium
from links import Link
from plcs import Plc, TcpServer
from prometheus_client.parser import text_string_to_metric_families
from wires import PATIENCE, Probe, until

from alspt_stream.adapters.dashboard import Dashboard
from alspt_stream.adapters.report import Run, write_report
from alspt_stream.adapters.service import LinkError, Service
from alspt_stream.adapters.service._supervisor import departure

expect = pytest.importorskip("playwright.async_api").expect
expect.set_options(timeout=PATIENCE * 1000)
pytestmark = [needs_chromium, needs_mosquitto]

SAFE = 45
over_both = pytest.mark.parametrize("house", ["mqtt", "modbus"], indirect=True)


class House:
    """Its room has a limit of 20 °C and a guard at 15 °C. It reports in whole numbers."""

    def __init__(self, folder):
        self.flow, self.room, self.is_deaf, self.folder = 36, 21, False, folder
        self.journal = folder / "state" / "house.db"

    def signals(self):
        return {"flow": self.flow, "power": 3 + abs(self.flow - 30), "room": self.room, "air": 2}

    def obey(self, flow):
        self.flow = self.flow if self.is_deaf else round(float(flow))

    def config(self, **keys):
        flow = {"low": 22, "high": 55, "start": 36, "safe": SAFE, "step": 1, "unit": "°C"}
        units = {"power": "kW", "room": "°C", "air": "°C"}
        loop = {
            "name": "house",
            "direction": "minimize",
            "strategy": "paper",
            "seed": 1,
            "objective": "power",
            "unit": "kW",
            "guards": ["room > 15"],
            "limits": {"room": {"low": 20}},
            "settle": 0.1,
            "params": {"flow": {**flow, "usual": "38 - air", **self.target}},
            "sensors": {name: {**self.source(name), "unit": unit} for name, unit in units.items()},
            **keys,
        }
        return {"state_dir": self.folder / "state", **self.links, "loop": [loop]}


@asynccontextmanager
async def on_mqtt(house, *settings, login=None):
    users = login and dict([login])
    with (
        Broker(house.folder, *settings, users=users) as broker,
        Probe(broker, login=login) as probe,
    ):
        house.broker, house.probe, probe.reactions["set"] = broker, probe, house.obey
        house.links = {"mqtt": {**broker.table, "heartbeat": 0.5}}
        house.target = {"topic": "set", "readback": {"topic": "flow"}}
        house.source, house.cut = lambda name: {"topic": name}, broker.stop
        house.mend = lambda: asyncio.to_thread(broker.start)

        async def stream():
            while True:
                for name, value in house.signals().items():
                    probe.publish(name, value, qos=0)
                await asyncio.sleep(0.05)

        streaming = asyncio.create_task(stream())
        yield house
        streaming.cancel()


@asynccontextmanager
async def on_modbus(house):
    def refresh(plc):
        while plc.writes:
            house.obey(plc.writes.pop(0)[1][0])
        plc.put("holding", 0, *house.signals().values())

    async with TcpServer({1: Plc(refresh, holding={0: house.flow})}) as server:
        house.links = {"modbus": {"plc": {**server.table, "interval": 0.05}}}
        addresses = list(house.signals())
        house.source = lambda name: {"modbus": {"device": "plc", "holding": addresses.index(name)}}
        house.target, house.cut, house.mend = house.source("flow"), server.stop, server.start
        yield house


@pytest.fixture
async def house(request, tmp_path):
    async with (on_mqtt if request.param == "mqtt" else on_modbus)(House(tmp_path)) as house:
        yield house


@pytest.fixture
def metrics(fetch):
    async def read(dashboard):
        families = text_string_to_metric_families((await fetch(dashboard, "/metrics")).text)
        return {
            " ".join([x.name.removeprefix("alspt_"), *list(x.labels.values())[1:]]): x.value
            for family in families
            for x in family.samples
        }

    return read


async def has_readings(service, count=4):
    await until(lambda: service.status("house")["evaluations"] >= count)


async def shows(tab, selector, *texts):
    """And the page fits a phone as well as a desk."""
    for text in texts:
        await expect(tab.locator(selector).first).to_contain_text(text)
    for width in (360, 1280):
        await tab.set_viewport_size({"width": width, "height": 800})
        assert await tab.evaluate("document.documentElement.scrollWidth") <= width
        assert await tab.evaluate(OVERLAPPING_LABELS) == 0


async def is_red(locator, style="color"):
    color = await locator.evaluate(f"element => getComputedStyle(element).{style}")
    return color == "rgb(211, 38, 59)"


async def open_report(tab, house):
    write_report(Run.from_journal(house.journal), house.folder / "report.html")
    await tab.goto((house.folder / "report.html").as_uri())


@over_both
async def test_a_breach_during_a_pause_is_shown_counted_and_reported(house, tab, metrics):
    config, breach = (
        house.config(),
        "5 °C, under its limit of 20 by 15 °C and under its guard of 15",
    )
    async with Dashboard(config, port=0) as dashboard, Service(config) as service:
        await has_readings(service)
        await tab.goto(f"{dashboard.url}loops/house")
        await tab.get_by_role("button", name="Pause").click()
        await shows(tab, ".why", "Paused by an operator")
        house.room = 22
        await expect(tab.locator("#latest")).to_contain_text("22 °C")
        await expect(tab.locator("#alarms")).to_be_hidden()

        house.room = 5
        await expect(tab.locator("#now .note")).to_contain_text("confirmed the safe setpoint")
        await expect(tab.locator("#moments")).to_contain_text(f"room was {breach}")
        await shows(tab, "#alarms", f"room is {breach}")
        assert await is_red(tab.locator("#alarms .alarm"), "backgroundColor")
        await expect(tab.locator("#latest .outside")).to_have_text("5 °C")
        await expect(tab.locator("#now .figures .alarming")).to_have_text("breach1")
        await expect(tab).to_have_title("⚠ house: paused · alspt")
        found = await metrics(dashboard)
        expected = {"sensor room": 5, "breached": 1, "breaches_total": 1, "setpoint flow": SAFE}
        assert {key: found[key] for key in expected} == expected
        await tab.goto(dashboard.url)
        await shows(tab, ".loops .alarm", f"room is {breach}")

        await open_report(tab, house)
        await shows(tab, ".warning", f"room was {breach}")
        await expect(tab.locator(".summary")).to_contain_text(
            "Between the readings, it saw 1 breach"
        )
        await expect(tab.locator("body")).not_to_contain_text("no limit was breached")
        await expect(tab.locator("#sensors path.past")).not_to_have_count(0)


@over_both
async def test_the_list_shows_a_breached_limit_for_as_long_as_it_lasts(house, tab):
    config, house.room = house.config(), 18
    async with Dashboard(config, port=0) as dashboard, Service(config) as service:
        await has_readings(service, 12)
        await tab.goto(dashboard.url)
        await tab.get_by_role("link", name="1 alarmed").click()
        await shows(
            tab, ".loops .alarm", "room is 18 °C, under its limit of 20 by 2 °C", "Each of the"
        )
        await expect(tab.locator(".loops .state")).to_have_text("running")
        assert await is_red(tab.locator(".loops .state"))
        await tab.goto(dashboard.url)
        house.room = 21
        await expect(tab.locator(".loops .alarm")).to_have_count(0)
        assert not await is_red(tab.locator(".loops .state"))


async def test_the_list_shows_the_breach_of_a_plant_that_answers_asks(config, probe, tab):
    async with Dashboard(config, port=0) as dashboard, Service(config):
        await tab.goto(dashboard.url)
        for told, words in (
            ({"outputs": {"room": 18.5}}, "room was 18.5, under its limit of 20 by 1.5"),
            ({"unsafe": True}, "the plant reported its last setpoint as unsafe"),
        ):
            ask = await until(lambda: probe.last("alspt/house/ask"))
            probe.publish("alspt/house/tell", {"id": ask["id"], "value": 1, **told})
            await shows(tab, ".loops .alarm", words)
        # The other loop has had no answer, so it has nothing to track.
        await expect(tab.locator(".loops tr", has_text="shed")).to_contain_text("Waiting for the")
        await expect(tab.locator(".loops tr", has_text="house")).to_contain_text("Tracking")


@over_both
async def test_a_safe_setpoint_is_not_said_to_be_written_in_an_outage(house, tab, metrics):
    config = house.config(timeout=1.5, baseline=0.1)
    link = "the broker" if "mqtt" in config else "the Modbus device plc"
    async with Dashboard(config, port=0) as dashboard, Service(config) as service:
        await has_readings(service)
        await tab.goto(f"{dashboard.url}loops/house")
        house.cut()
        await expect(tab.locator("#moments")).to_contain_text("was due, but could not be sent")
        await shows(tab, "#alarms", "(flow = 45 °C) could not be sent", "put it there by hand")
        await expect(tab.locator(".why")).to_contain_text(f"there was no connection to {link}")
        await expect(tab.locator("#setpoint td").first).to_have_text("–")
        for claim in ("Wrote", "Sent the", "no reading of", "21 °C", "too few baseline"):
            await expect(tab.locator("body")).not_to_contain_text(claim)
        found = await metrics(dashboard)
        assert found["safe_setpoint intended"] == 1
        assert not {"setpoint flow", "sensor room"} & found.keys()

        await house.mend()
        await expect(tab.locator("#moments")).to_contain_text("he device confirmed")
        await expect(tab.locator("#alarms")).to_be_hidden()
        await shows(tab, "#now .state", "running")


@over_both
async def test_a_stop_that_cannot_reach_the_plant_says_so_on_every_page(house, tab, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.5)
    config = house.config()
    async with Dashboard(config, port=0) as dashboard:
        with pytest.raises(LinkError, match="by hand"):
            async with Service(config) as service:
                await has_readings(service)
                house.cut()
                await until(lambda: not service.is_connected)
        for path, alarm in (("", ".loops .alarm"), ("loops/house", "#alarms")):
            await tab.goto(dashboard.url + path)
            await expect(tab.locator("body")).to_contain_text("Stopped by an error")
            await shows(tab, alarm, "could not be sent. Check the plant, and put it there by hand")
    await open_report(tab, house)
    await shows(tab, ".warning", "could not be sent. Check the plant, and put it there by hand")
    await expect(tab.locator("body")).to_contain_text("Where the plant stands is not known")


@over_both
async def test_a_safe_setpoint_that_the_device_ignores_is_sent_and_not_confirmed(house, tab):
    config = house.config()
    async with Dashboard(config, port=0) as dashboard, Service(config) as service:
        await until(lambda: service.status("house")["evaluations"] and house.flow != SAFE)
        house.is_deaf, house.room = True, 5
        await tab.goto(f"{dashboard.url}loops/house")
        await shows(tab, "#alarms", "was sent, but the device has not confirmed it", "by hand")
        await expect(tab.locator("#setpoint td").first).to_have_text(f"{house.flow} °C")
        await expect(tab.locator("#moments")).to_contain_text("No read-back confirmed it")
        house.is_deaf = False
        await expect(tab.locator("#now .note")).to_contain_text("has confirmed the safe setpoint")


@pytest.mark.parametrize("has_journal", [True, False])
async def test_a_status_that_a_broker_restores_revives_no_loop(
    tmp_path, tab, fetch, metrics, has_journal
):
    settings = "persistence true", f"persistence_location {tmp_path}/"
    async with on_mqtt(House(tmp_path), *settings) as house:
        config = house.config()
        watched = config if has_journal else {**config, "state_dir": tmp_path / "elsewhere"}
        async with Dashboard(watched, port=0) as dashboard:
            await tab.goto(f"{dashboard.url}loops/house")
            async with Service(config):
                await expect(tab.locator("#now .state")).to_have_text("running")
                house.broker.save()
                await until((tmp_path / "mosquitto.db").exists)
            house.cut()
            await expect(tab.locator("#broker .warning")).to_be_visible()
            await house.mend()
            await until(lambda: "running" in house.probe.retained.get("alspt/house/status", ""))
            while not (found := await metrics(dashboard))["broker_connected"]:
                await asyncio.sleep(0.02)
            assert found["up"] == 0
            assert (await fetch(dashboard, "/loops/house/pause", "POST")).status == 409
            await expect(tab.locator("#broker .warning")).to_be_hidden()
            await shows(tab, "#now .state", "offline")
            await expect(tab.get_by_role("button", name="Pause")).to_be_disabled()
            if has_journal:
                await expect(tab.locator("#setpoint td").first).to_have_text(f"{SAFE} °C")


@pytest.mark.parametrize("house", ["mqtt"], indirect=True)
async def test_a_pause_that_no_service_hears_is_not_kept_for_the_next(house, fetch, monkeypatch):
    monkeypatch.setattr("alspt_stream.adapters.dashboard._broker.COMMAND_PATIENCE", 0.2)
    config = house.config()
    async with Service(config) as service:
        await has_readings(service)
        last_word = service.status("house") | {"heartbeat": PATIENCE}
    async with Dashboard(config, port=0) as dashboard:
        house.probe.publish("alspt/house/status", last_word)
        while "Tracking the best" not in (await fetch(dashboard)).text:
            await asyncio.sleep(0.02)
        answer = await fetch(dashboard, "/loops/house/pause", "POST")
        assert (answer.status, "has not confirmed" in answer.text) == (503, True)
    async with Service(config) as service:
        await has_readings(service, last_word["evaluations"] + 4)
        assert service.status("house")["commands"] == 0


@pytest.mark.parametrize("house", ["mqtt"], indirect=True)
async def test_a_broker_that_forgets_all_leaves_the_safe_setpoint_as_applied(house, tab, metrics):
    config = house.config()
    async with Service(config) as service:
        await has_readings(service)
    house.broker.restart()
    async with Dashboard(config, port=0) as dashboard:
        await tab.goto(f"{dashboard.url}loops/house")
        await shows(tab, "#setpoint", "applied", "usual")
        await expect(tab.locator("#setpoint td").nth(0)).to_have_text(f"{SAFE} °C")
        await expect(tab.locator("#setpoint td").nth(1)).to_have_text("36 °C")
        assert (await metrics(dashboard))["setpoint flow"] == SAFE == house.flow


@pytest.mark.parametrize("house", ["modbus"], indirect=True)
async def test_a_loop_whose_device_never_answers_is_not_running_and_shows_its_events(
    house, tab, monkeypatch
):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.1)
    config = house.config(on_stop="hold")
    house.cut()
    async with Dashboard(config, port=0) as dashboard, Service(config):
        await tab.goto(f"{dashboard.url}loops/house")
        await expect(tab.locator("#now .state")).to_have_text("holding")
        await shows(tab, "#moments", "Waiting for the Modbus device plc")
        await expect(tab.locator("body")).not_to_contain_text("broker")
    await open_report(tab, house)
    await shows(tab, "#moments", "Waiting for the Modbus device plc")


@over_both
async def test_a_hold_by_hand_is_shown_and_resume_ends_it(house, tab):
    config = house.config(manual_hold=7200, min_interval=600)
    async with Dashboard(config, port=0) as dashboard, Service(config) as service:
        await has_readings(service, 1)
        house.flow = 50
        await tab.goto(f"{dashboard.url}loops/house")
        await expect(tab.locator("#moments")).to_contain_text("set flow = 50 °C, as by hand")
        await shows(tab, "#now", "after a change by hand", "lasts another 120 minutes")
        await tab.get_by_role("button", name="Resume").click()
        await expect(tab.locator("#now .state")).to_have_text("running")


async def test_a_broker_with_a_login_and_a_proxy_with_tls(tmp_path, tab, monkeypatch):
    certificate, key = tmp_path / "proxy.pem", tmp_path / "proxy.key"
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=proxy"]
    subprocess.run([*request, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    monkeypatch.setenv("ALSPT_DASHBOARD_TOKEN", TOKEN)
    async with on_mqtt(House(tmp_path), login=("alspt", "right")) as house:
        house.links["mqtt"] |= {"username": "alspt", "password_env": "BROKER_PASSWORD"}
        config = house.config()
        monkeypatch.setenv("BROKER_PASSWORD", "wrong")
        async with Dashboard(config, port=0) as dashboard:
            await tab.goto(dashboard.url)
            await shows(tab, "#broker", "refused the login of 'alspt'")

        monkeypatch.setenv("BROKER_PASSWORD", "right")
        port = urlsplit(dashboard.url).port
        behind = SimpleNamespace(host="127.0.0.1", port=port)
        async with Link(behind, tls) as proxy, Service(config):
            page = f"https://{PROXY_NAME}:{proxy.table['port']}/loops/house"
            async with Dashboard(config, port=port):
                assert (await tab.goto(page)).status == 403
            async with Dashboard(config, port=port, allowed_hosts=[PROXY_NAME]):
                await tab.goto(page)
                await tab.get_by_role("button", name="Pause").click()
                await expect(tab.locator("#now .state")).to_have_text("paused")
                await tab.get_by_role("button", name="Resume").click()
                await expect(tab).to_have_title("house: running · alspt")
            await shows(tab, "#stale", "no answer from the dashboard")
            await expect(tab).to_have_title("Out of date · house · alspt")

            monkeypatch.setenv("ALSPT_DASHBOARD_TOKEN", TOKEN[::-1])
            async with Dashboard(config, port=port, allowed_hosts=[PROXY_NAME]):
                await shows(tab, "#stale", "no longer accepts your login")
