"""Builds aiomqtt clients from the config, and puts their failures into plain words."""

import logging
import os
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from alspt_stream import DataError
from alspt_stream.adapters._config import BrokerConfig
from alspt_stream.adapters.service._links import LinkError

# How many publishes may await the broker's acknowledgement. With paho's 20, a fleet's setpoints
# queue behind its status messages as soon as the broker is a little slow.
MAX_IN_FLIGHT = 100
# No timer and no write waits for more messages than this.
LONGEST_BURST = 20
# A stop waits for the broker's answers, so a long keepalive must not make it long too.
LONGEST_ANSWER = 15
# paho gives MQTT 3.1.1's refusals the numbers that they have in MQTT 5.
_BAD_LOGIN = (134, 135)
_SERVER_UNAVAILABLE = 136
NEVER_SUBSCRIBED = "alspt/_sync"

# Its complaints repeat what `Dialer.explain` says, and would break a stream of JSON log lines.
_PAHO_LOG = logging.getLogger("alspt_stream.paho")
_PAHO_LOG.addHandler(logging.NullHandler())


class BrokerError(LinkError):
    """The broker cannot be reached, or refuses what the service needs."""


class Client(aiomqtt.Client):
    """aiomqtt waits out its timeout for a login that can no longer be answered. This does not.

    It also spends less on each message, which is most of what a fleet costs.
    """

    had_session = False
    """The broker had kept a session for this client id."""
    was_refused = False
    """The broker has refused the last publish. Only MQTT 5 tells."""
    route: Callable[[str, bytes, int, bool], None] | None = None
    """Takes each topic, payload, QoS and retained flag, in place of aiomqtt's queue."""
    answered: Callable[[int], bool] | None = None
    """Takes the packet id of each acknowledgement, and says whether it is that of a `send`."""
    _has_logged_in = False  # until then, paho may call from another thread
    _may_have_more = False  # what was read last is a sensor's message, and those come in bursts

    def send(self, topic: str | None, payload: str, qos: int, retain: bool) -> int | None:
        """Publish, or without a topic begin a round trip. Gives the packet id, unless it failed."""
        if topic is None:
            failure, packet_id = self._client.unsubscribe(NEVER_SUBSCRIBED)
            return None if failure else packet_id
        info = self._client.publish(topic, payload, qos, retain)
        return None if info.rc else info.mid

    def _on_connect(self, client: Any, userdata: Any, flags: Any, *more: Any) -> None:
        self.had_session, self._has_logged_in = flags.session_present, True
        self._loop.add_reader(client.socket(), self._read, client)
        super()._on_connect(client, userdata, flags, *more)

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        self._may_have_more = not message.qos
        if self.route:
            self.route(message.topic, message.payload, message.qos, message.retain)
        else:
            super()._on_message(client, userdata, message)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        if self._has_logged_in:
            self._loop.call_soon(self._write, client, userdata, sock)
        else:
            super()._on_socket_register_write(client, userdata, sock)

    def _read(self, client: Any) -> None:
        """A burst is read in one turn of the event loop, and so is all that TLS has decrypted."""
        try:
            for packets in count(1):
                self._may_have_more = False
                client.loop_read()
                link = client.socket()
                is_decrypted = isinstance(link, ssl.SSLSocket) and link.pending()
                if not (is_decrypted or (self._may_have_more and packets < LONGEST_BURST)):
                    return
        except Exception as error:
            self._lose(error)

    def _lose(self, error: Exception) -> None:
        if not self._disconnected.done():
            self._disconnected.set_exception(error)

    def _write(self, client: Any, userdata: Any, sock: Any) -> None:
        """Waiting for a socket takes five system calls, so only a full one is waited for."""
        try:
            client.loop_write()
        except Exception as error:
            self._lose(error)
        else:
            if client.want_write() and client.socket() is sock:
                super()._on_socket_register_write(client, userdata, sock)

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: Any, more: Any) -> None:
        self.was_refused = code.is_failure
        if not (self.answered and self.answered(mid)):
            super()._on_publish(client, userdata, mid, code, more)

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, *more: Any) -> None:
        if not (self.answered and self.answered(mid)):
            super()._on_unsubscribe(client, userdata, mid, *more)

    def _on_disconnect(self, *args: Any, **kwargs: Any) -> None:
        if not self._connected.done():
            error = aiomqtt.MqttError("it closed the connection")
            error.__context__ = ConnectionResetError()
            self._connected.set_exception(error)
        super()._on_disconnect(*args, **kwargs)

    def hang_up(self) -> None:
        """End a login that is not answered, so that the broker cannot accept it later."""
        # Nothing may await the login by now, and asyncio would log the error that it ends in.
        self._connected.add_done_callback(lambda login: login.cancelled() or login.exception())
        with suppress(OSError, ValueError):
            if isinstance(link := self._client.socket(), socket.socket):
                socket.socket.shutdown(link, socket.SHUT_RDWR)


class Dialer:
    """Holds the credentials. A missing password or certificate shows when it is built."""

    def __init__(self, config: BrokerConfig) -> None:
        self._config = config
        self._password = _password(config)
        self._tls = _tls_context(config) if config.tls else None

    def client(self, identifier: str, will: aiomqtt.Will | None, *, keeps_session: bool) -> Client:
        """A client for one connection. A reused one would send its stale publishes again."""
        return self._client(identifier, will=will, clean_session=not keeps_session)

    def client_of_version_5(self, identifier: str) -> Client:
        return self._client(identifier, protocol=aiomqtt.ProtocolVersion.V5)

    def _client(self, identifier: str, **options: Any) -> Client:
        config = self._config
        client = Client(
            config.host,
            config.tcp_port,
            username=config.username,
            password=self._password,
            identifier=identifier,
            keepalive=config.keepalive,
            timeout=min(config.keepalive, LONGEST_ANSWER),
            tls_context=self._tls,
            logger=_PAHO_LOG,
            max_inflight_messages=MAX_IN_FLIGHT,
            # Without it each QoS 1 round trip waits 40 ms for a delayed TCP acknowledgement.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **options,
        )
        client._client.disable_logger()  # it would be asked about every packet
        return client

    def explain(self, error: aiomqtt.MqttError) -> tuple[str, bool]:
        """Why a connection was not made, and whether only a change of settings can mend it."""
        config = self._config
        broker = f"the broker at {config.address}"
        if isinstance(error, MqttConnectError):
            code = getattr(error.rc, "value", error.rc)
            if code not in _BAD_LOGIN:
                return f"{broker} refused the connection: {error.rc}", code != _SERVER_UNAVAILABLE
            if config.username is None:
                return f"{broker} wants a login; set username and password_env in [mqtt]", True
            password = f"the password in ${config.password_env}"
            mend = f"check the name and {password}" if self._password else "set password_env"
            return f"{broker} refused the login of {config.username!r}; {mend}", True
        cause = error.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            mend = "set ca_file to the authority that signed it, and host to a name on it"
            return (
                f"the certificate of {broker} is not trusted: {cause.verify_message}; {mend}",
                True,
            )
        if config.tls:
            hint = "does that port speak TLS, and does it want a cert_file?"
        else:
            hint = "is it running, and does that port want tls = true?"
        if isinstance(cause, TimeoutError | ssl.SSLError | ConnectionResetError):
            return f"{broker} did not complete the login ({error}); {hint}", False
        return f"cannot reach {broker} ({error}); check host and port, and that it runs", False


def _password(config: BrokerConfig) -> str | None:
    if config.password_env is None:
        return None
    if config.password_env not in os.environ:
        # The name is not shown, in case the password itself was written in its place.
        raise DataError(
            "mqtt.password_env: that environment variable is not set; export the password under it"
        )
    return os.environ[config.password_env]


def _tls_context(config: BrokerConfig) -> ssl.SSLContext:
    ca, cert, private = (_readable(config, each) for each in ("ca_file", "cert_file", "key_file"))
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=ca)
        if ca:
            # From Python 3.13 this flag refuses an authority without a key usage, such as
            # `openssl req -x509` makes. The chain and the name are verified all the same.
            context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        if cert:
            key = "cert_file"
            # The empty password keeps OpenSSL from prompting a service that has no terminal.
            context.load_cert_chain(cert, private, password="")
    except OSError as error:
        mend = (
            "give a PEM file" if key == "ca_file" else "give it and its unencrypted key_file as PEM"
        )
        raise DataError(
            f"mqtt.{key}: cannot load {getattr(config, key)} ({error.strerror}); {mend}"
        ) from None
    return context


def _readable(config: BrokerConfig, key: str) -> Path | None:
    """The file, or else the copy of that name which systemd's `LoadCredential` hands over."""
    path: Path | None = getattr(config, key)
    if path is None:
        return None
    try:
        path.open("rb").close()
    except OSError as error:
        if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
            with suppress(OSError):
                (copy := Path(folder, path.name)).open("rb").close()
                return copy
        mend = "check the path"
        if isinstance(error, PermissionError):
            mend = f"let this user read it, or give the unit LoadCredential={path.name}:{path}"
        raise DataError(f"mqtt.{key}: cannot read {path} ({error.strerror}); {mend}") from None
    return path
