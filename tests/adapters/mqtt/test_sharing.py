"""What only a real broker can show of sessions, access rules, and a second service."""

import asyncio
import json
import random
import ssl
import subprocess

import pytest
from brokers import Broker, needs_mosquitto
from typer.testing import CliRunner
from wires import Probe, to_toml, until

from alspt_stream.adapters._cli.main import build_app
from alspt_stream.adapters.mqtt import Service

pytestmark = needs_mosquitto


async def send(probe, name, command, **options):
    """Returns once the broker has it."""
    topic = f"alspt/{name}/command"
    before = len(probe.texts(topic))
    probe.publish(topic, command, **options)
    await until(lambda: len(probe.texts(topic)) > before)


def kinds(probe, name="rig"):
    return [each["kind"] for each in probe.objects(f"alspt/{name}/events")]


@pytest.mark.parametrize("client_id", [None, "site"])
@pytest.mark.parametrize("seed", range(2))
async def test_no_pause_is_lost_however_the_running_loops_change(
    broker, probe, rig, seed, client_id
):
    dice, names, paused = random.Random(seed), ["a", "b", "c"], {}
    for _ in range(10):
        for name in paused:
            if dice.random() < 0.4:
                await send(probe, name, "pause")
                paused[name] = True
        chosen = dice.sample(names, dice.randint(1, 3))
        listed = dice.choice([chosen, names])
        async with Service(
            rig(broker, *listed, mqtt={"client_id": client_id}), loops=chosen
        ) as run:
            await until(lambda run=run: run.is_connected)
            for name in chosen:
                assert (run.status(name)["state"] == "paused") is paused.get(name, False)
                await send(probe, name, "resume")
                await until(lambda run=run, name=name: run.status(name)["state"] == "running")
                paused[name] = False
    assert not [name for name in names if "session_lost" in kinds(probe, name)]


async def test_a_session_that_the_broker_has_lost_is_reported(broker, rig, logs):
    def losses():
        return [entry for entry in logs if "lost the session" in entry["event"]]

    for lost in (0, 0, 1):
        if lost:
            broker.restart()
        async with Service(rig(broker)) as service:
            await until(lambda service=service: service.is_connected)
            assert len(losses()) == lost
    async with Service(rig(broker)) as service:
        await until(lambda: service.is_connected)
        broker.restart()
        await until(lambda: len(losses()) == 2)


async def test_a_retained_command_acts_once_when_it_is_sent(broker, probe, rig):
    async with Service(rig(broker)) as service:
        await until(lambda: service.is_connected)
        await send(probe, "rig", "pause", retain=True)
        await until(lambda: service.status("rig")["state"] == "paused")
        await send(probe, "rig", "resume")
        await until(lambda: service.status("rig")["state"] == "running")
    async with Service(rig(broker)) as service:
        await until(lambda: service.is_connected)
        assert (service.status("rig")["state"], service.status("rig")["ignored"]) == ("running", 1)


def with_rules(folder, *rules):
    (folder / "acl").write_text("".join(f"topic {rule}\n" for rule in rules))
    return Broker(folder, f"acl_file {folder / 'acl'}")


async def test_commands_that_an_acl_withholds_are_noticed(tmp_path, rig, logs):
    with with_rules(tmp_path, "write alspt/#", "read alspt/rig/status") as broker:
        (tmp_path / "alspt.toml").write_text(to_toml(rig(broker)))
        with Probe(broker) as probe:
            async with Service(rig(broker)):
                await until(lambda: probe.last("alspt/rig/status").get("hears_commands") is False)
                words = ["check", str(tmp_path / "alspt.toml"), "--json"]
                assert any("withholds commands" in entry["event"] for entry in logs)
                result = await asyncio.to_thread(CliRunner().invoke, build_app(), words)
    assert (result.exit_code, json.loads(result.stdout)["withheld"]) == (1, ["alspt/rig/command"])


@pytest.mark.parametrize("right", ["read", "readwrite"])
async def test_a_narrow_acl_that_lets_commands_through_raises_no_alarm(tmp_path, rig, right):
    with with_rules(tmp_path, "write alspt/rig/status", f"{right} alspt/rig/command") as broker:
        async with Service(rig(broker)) as service:
            await until(lambda: service._broker._knocking and service._broker._knocking.done())
            assert "hears_commands" not in service.status("rig")
            assert service.status("rig")["ignored"] == 0


async def test_two_services_on_one_loop_name_each_other(broker, probe, rig, tmp_path):
    async with Service(rig(broker)) as first:
        await until(lambda: first.is_connected)
        async with Service({**rig(broker), "state_dir": tmp_path / "other"}) as second:
            await until(lambda: kinds(probe).count("second_service") == 2)
            named = {each.get("service") for each in probe.objects("alspt/rig/events")} - {None}
            assert named == {each.status("rig")["service"] for each in (first, second)}
    async with Service(rig(broker)) as alone:
        await until(
            lambda: probe.last("alspt/rig/status")["service"] == alone.status("rig")["service"]
        )
    assert kinds(probe).count("second_service") == 2


async def test_an_authority_without_a_key_usage_is_trusted_as_before_python_3_13(
    tmp_path, rig, monkeypatch
):
    def openssl(words):
        subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)

    def strict_context(create=ssl.create_default_context, **options):
        context = create(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    (tmp_path / "names").write_text("subjectAltName = IP:127.0.0.1\n")
    openssl(f"req -x509 {key} -subj /CN=site -extensions v3_ca -keyout ca.key -out ca.crt")
    openssl(f"req {key} -subj /CN=broker -keyout broker.key -out broker.csr")
    signer = "-CA ca.crt -CAkey ca.key -set_serial 1"
    openssl(f"x509 -req -in broker.csr {signer} -extfile names -out broker.crt")
    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    files = f"certfile {tmp_path / 'broker.crt'}", f"keyfile {tmp_path / 'broker.key'}"
    with Broker(tmp_path, *files) as broker:
        config = rig(broker, mqtt={"tls": True, "ca_file": tmp_path / "ca.crt"})
        async with Service(config) as service:
            await until(lambda: service.is_connected)
