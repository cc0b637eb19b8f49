import asyncio
import json
from pathlib import Path

import pytest
import trustme
from brokers import Broker, needs_mosquitto
from wires import Probe, retained_on, until

from alspt_stream import DataError
from alspt_stream.adapters._config import BrokerConfig
from alspt_stream.adapters.mqtt import BrokerError, Service, _connection, _outbox
from alspt_stream.adapters.service._supervisor import departure

PASSWORD = "correct-h0rse"
LOGIN = {"username": "alspt", "password_env": "TEST_MQTT_PASSWORD"}
STATUS = "alspt/rig/status"


def said(logs, words):
    return [entry for entry in logs if words in entry["event"] + entry.get("cause", "")]


async def connects(config, logs):
    async with Service(config):
        await until(lambda: {"event": "connected"}.items() <= logs[-1].items())


async def is_refused(config, words):
    with pytest.raises(BrokerError, match=words) as refusal:
        async with asyncio.timeout(30), Service(config) as service:
            await service.wait()
    return str(refusal.value)


@needs_mosquitto
async def test_a_wrong_password_gets_clear_words_and_no_password_leaks(
    tmp_path, rig, answer, logs, monkeypatch
):
    with Broker(tmp_path, users={"alspt": PASSWORD}) as broker:
        config = rig(broker, mqtt=LOGIN)
        with pytest.raises(DataError, match="environment variable is not set"):
            await Service(config).__aenter__()
        await is_refused(rig(broker), "wants a login")
        monkeypatch.setenv("TEST_MQTT_PASSWORD", PASSWORD + "!")
        words = await is_refused(config, "refused the login of 'alspt'.*TEST_MQTT_PASSWORD")

        monkeypatch.setenv("TEST_MQTT_PASSWORD", PASSWORD)
        with Probe(broker, login=("alspt", PASSWORD)) as probe:
            answer(probe)
            async with Service(config, evaluations=5) as service:
                await service.wait()
    stored = b"".join(file.read_bytes() for file in (tmp_path / "state").iterdir())
    assert PASSWORD not in f"{words}{logs}{probe.log}{stored}"


@needs_mosquitto
async def test_tls_is_verified_and_a_client_certificate_is_presented(
    tmp_path, rig, logs, monkeypatch
):
    ca, stranger = trustme.CA(), trustme.CA()
    pems = {
        "ca": ca.cert_pem,
        "stranger": stranger.cert_pem,
        "server": ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem,
        "misnamed": ca.issue_cert("other.invalid").private_key_and_cert_chain_pem,
        "client": (client := ca.issue_cert("alspt.invalid")).cert_chain_pems[0],
        "key": client.private_key_pem,
    }
    file = {name: str(tmp_path / f"{name}.pem") for name in pems}
    for name, pem in pems.items():
        pem.write_to_path(file[name])

    def serving(name, *more):
        files = f"cafile {file['ca']}", f"certfile {file[name]}", f"keyfile {file[name]}"
        return Broker(tmp_path, *files, *more)

    tls = {"tls": True, "ca_file": file["ca"], "keepalive": 1}
    with serving("server") as broker:
        await connects(rig(broker, mqtt=tls), logs)
        await is_refused(rig(broker, mqtt={**tls, "ca_file": file["stranger"]}), "not trusted")
        await is_refused(rig(broker, mqtt={"tls": True}), "not trusted.*ca_file")
        with pytest.raises(DataError, match=r"mqtt\.ca_file: cannot load"):
            await connects(rig(broker, mqtt={**tls, "ca_file": file["key"]}), logs)
    with serving("misnamed") as broker:
        await is_refused(rig(broker, mqtt=tls), "mismatch")
    with serving("server", "require_certificate true") as broker:
        async with Service(rig(broker, mqtt=tls)):
            await until(lambda: said(logs, "cert_file"))
        certified = {**tls, "cert_file": file["client"], "key_file": file["key"]}
        await connects(rig(broker, mqtt=certified), logs)

        # Under systemd, a key that the service cannot read comes as a credential of its name.
        hidden = rig(broker, mqtt={**certified, "key_file": str(tmp_path / "private" / "key.pem")})
        with pytest.raises(DataError, match=r"mqtt\.key_file: cannot read"):
            await connects(hidden, logs)
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
        await connects(hidden, logs)


@needs_mosquitto
async def test_a_denied_subscription_fails_its_loop_only(tmp_path, rig, answer):
    plugin = next(Path("/usr").glob("lib*/**/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    denial = {"acltype": "subscribeLiteral", "topic": "alspt/b/tell", "allow": False}
    kinds = ("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe")
    rules = {
        "defaultACLAccess": dict.fromkeys(kinds, True),
        "roles": [{"rolename": "limited", "acls": [denial]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "limited"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    settings = f"plugin {plugin}", f"plugin_opt_config_file {tmp_path / 'rules.json'}"
    with Broker(tmp_path, *settings) as broker, Probe(broker) as probe:
        answer(probe, "a")
        with pytest.raises(BrokerError, match="denies a subscription to alspt/b/tell"):
            async with Service(rig(broker, "a", "b"), evaluations=10) as service:
                await service.wait()
    assert service.status("a")["evaluations"] == 10


async def test_it_waits_for_a_broker_and_outlives_its_restart(broker, probe, rig, answer, logs):
    answer(probe)
    broker.stop()
    async with Service(rig(broker, timeout=0.1)) as service:
        await until(lambda: len(said(logs, "cannot reach the broker")) >= 2)
        for restart in (broker.start, broker.restart):
            restart()
            count = service.status("rig")["evaluations"]
            await until(lambda: service.status("rig")["evaluations"] > count + 5)  # noqa: B023
        assert retained_on(broker).keys() == {STATUS, "alspt/rig/best"}


async def test_a_frozen_broker_holds_the_loop_and_the_safe_setpoint_follows(pump, broker, logs):
    config = pump.config(mqtt={"keepalive": 1}, timeout=0.5, rpm={"safe": 900})
    async with Service(config) as service:
        await until(lambda: len(pump.writes) > 3)
        broker.freeze()
        await until(lambda: service.status("pump").get("reason") == "silence")
        await until(lambda: said(logs, "did not complete the login"))
        frozen = len(pump.writes)
        broker.thaw()
        await until(lambda: len(pump.writes) > frozen + 6 and pump.status["state"] == "running")
    after = pump.writes[pump.writes.index(900) :]
    assert abs(next(rpm for rpm in after if rpm != 900) - 900) <= 100


async def test_a_stop_waits_for_a_broker_that_is_away(pump, broker, logs):
    async with Service(pump.config(rpm={"safe": 900, "retain": True})) as service:
        await until(lambda: pump.writes)
        broker.stop()
        await until(lambda: said(logs, "connection lost"))
        service.stop()
        await until(lambda: said(logs, "writing the safe setpoint"))
        broker.start()
    retained = retained_on(broker)
    assert retained["pump/set"] == "900"
    assert json.loads(retained["alspt/pump/status"])["state"] == "offline"


async def test_a_safe_setpoint_that_was_never_delivered_is_an_error(pump, broker, monkeypatch):
    monkeypatch.setattr(departure, "LEAST_PATIENCE", 0.1)
    with pytest.raises(BrokerError, match="never took the last setpoint"):
        async with Service(pump.config(rpm={"safe": 900})):
            await until(lambda: pump.writes)
            broker.stop()


@needs_mosquitto
async def test_a_shared_client_id_is_warned_of(broker, rig, logs):
    config = rig(broker, "a", mqtt={"client_id": "twin"})
    async with Service(config), Service(rig(broker, "b", mqtt={"client_id": "twin"})):
        await until(lambda: said(logs, "same id"))


async def test_a_fleet_splits_by_loop_and_each_part_shows_its_crash(broker, probe, rig, launch):
    config = rig(broker, "a", "b", "c", mqtt={"client_id": "site"})
    process = launch("run", config, "--loop", "a", "--loop", "b")
    async with Service(config, loops=["c"]):
        await until(lambda: all(probe.texts(f"alspt/{name}/ask") for name in "abc"))
        await until(lambda: all(probe.texts(f"alspt/{name}/status") for name in "abc"))
        a, b, c = (probe.last(f"alspt/{name}/status")["will_topic"] for name in "abc")
        assert a == b != c == "alspt/c/status"
        assert await until(lambda: probe.last(a)) == {"state": "running", "loops": ["a", "b"]}
        process.kill()
        await until(lambda: probe.last(a) == {"state": "offline"})
        assert probe.last(c)["state"] == "running"


async def test_a_full_outbox_drops_its_oldest_and_keeps_the_order(broker, probe, monkeypatch):
    monkeypatch.setattr(_outbox, "MAX_QUEUED", 50)
    monkeypatch.setattr(_outbox, "MAX_IN_FLIGHT", 5)
    connection = _connection.Connection(BrokerConfig(**broker.table))
    assert not await connection.publish("numbers", "too early")
    running = asyncio.create_task(connection.run())
    await until(lambda: connection.is_up)
    delivered = await asyncio.gather(*(connection.publish("numbers", str(n)) for n in range(60)))
    connection.close()
    await running
    assert delivered == [True] * 5 + [False] * 5 + [True] * 50
    await until(lambda: probe.objects("numbers") == [*range(5), *range(10, 60)])


@pytest.fixture
async def connection(broker):
    connection = _connection.Connection(BrokerConfig(**broker.table))
    running = asyncio.create_task(connection.run())
    await until(lambda: connection.is_up)
    yield connection
    connection.close()
    await running


async def test_a_round_trip_passes_no_message_that_waits_for_its_turn(connection):
    delivered = [connection.publish("numbers", str(n)) for n in range(3 * _outbox.MAX_IN_FLIGHT)]
    assert await connection.round_trip()
    assert all(each.done() and each.result() for each in delivered)


@needs_mosquitto
async def test_more_than_the_socket_holds_is_sent_once_the_broker_reads_again(connection, broker):
    broker.freeze()
    delivered = asyncio.gather(*(connection.publish("bulk", "x" * 500_000) for _ in range(40)))
    await asyncio.sleep(0.1)
    broker.thaw()
    assert all(await delivered)
