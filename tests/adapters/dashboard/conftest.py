import asyncio
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
import structlog
from brokers import Broker
from browsers import CHROMIUM, PROXY_NAME, TOKEN
from wires import Probe

from alspt_stream.adapters._config import parse_config
from alspt_stream.adapters.journal import Journal


@pytest.fixture(autouse=True)
def clean_slate(monkeypatch):
    monkeypatch.delenv("ALSPT_DASHBOARD_TOKEN", raising=False)
    structlog.reset_defaults()


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker


@pytest.fixture
def probe(broker):
    with Probe(broker) as probe:
        yield probe


@pytest.fixture
def config(broker, tmp_path):
    """Two ask-and-tell loops, which therefore share one last will."""
    loop = {
        "seed": 1,
        "context": ["air"],
        "limits": {"room": {"low": 20}},
        "baseline": 0.2,
        "params": {"x": {"low": 0, "high": 10, "start": 8}},
    }
    loops = [{"name": name, **loop} for name in ("house", "shed")]
    return {"state_dir": tmp_path / "state", "mqtt": broker.table, "loop": loops}


@pytest.fixture
def fill(config):
    """Gives the first loop a journal, and returns it closed."""

    def write(readings, **memory):
        parsed = parse_config(config)
        loop = parsed.loop[0]
        with Journal(parsed.journal_path(loop), loop.optimizer()) as journal:
            journal.remember(**memory)
            for step in range(readings):
                trial = journal.ask(context={"air": step % 7})
                x = trial.x[0]
                journal.tell(trial, -((x - 3) ** 2), outputs={"room": 19 + x})
            return journal.path

    return write


@pytest.fixture
def fetch():
    """Sends one request to a dashboard. The response gains its `text`."""

    def send(url, path, method, headers):
        connection = HTTPConnection(urlsplit(url).netloc, timeout=30)
        try:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
            return response
        finally:
            connection.close()

    async def fetch(dashboard, path="/", method="GET", **headers):
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        return await asyncio.to_thread(send, dashboard.url, path, method, named)

    return fetch


@pytest.fixture
async def tab():
    """A page whose script errors and refused resources are gathered in `complaints`."""
    async with pytest.importorskip("playwright.async_api").async_playwright() as playwright:
        options = ["--no-proxy-server", f"--host-resolver-rules=MAP {PROXY_NAME} 127.0.0.1"]
        browser = await playwright.chromium.launch(executable_path=CHROMIUM, args=options)
        login = {"username": "operator", "password": TOKEN}
        tab = await browser.new_page(
            http_credentials=login, timezone_id="Asia/Tokyo", ignore_https_errors=True
        )
        tab.complaints, tab.requests = [], []
        tab.on("console", lambda message: tab.complaints.append(message.text))
        tab.on("pageerror", lambda error: tab.complaints.append(error))
        tab.on("request", lambda request: tab.requests.append(request.url))
        yield tab
        await browser.close()
