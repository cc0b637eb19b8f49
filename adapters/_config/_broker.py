"""The `[mqtt]` table."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from alspt_stream.adapters._config._table import Host, KeyMistakeError, RelativePath, Table, Topic

BROKER = "the broker"
"""Its name among the links of a loop."""
_PLAIN_PORT = 1883
_TLS_PORT = 8883


class BrokerConfig(Table):
    host: Host = "127.0.0.1"
    port: int | None = Field(default=None, ge=1, le=65535)
    username: str | None = None
    password_env: str | None = None
    tls: bool = False
    ca_file: RelativePath | None = None
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None
    # A frozen broker shows only after twice this, so it is far below the usual 60.
    keepalive: int = Field(default=10, ge=1, le=65535)
    heartbeat: float = Field(default=2, ge=0.1, le=3600)
    client_id: Topic | None = None
    persistent_session: bool = True
    will_topic: Topic | None = None
    home_assistant: bool = False
    discovery_prefix: Topic = "homeassistant"

    @property
    def tcp_port(self) -> int:
        return self.port or (_TLS_PORT if self.tls else _PLAIN_PORT)

    @property
    def address(self) -> str:
        return f"{self.host}:{self.tcp_port}"

    @field_validator("password_env")
    @classmethod
    def _variable_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Za-z_]\w*", name):
            raise ValueError('give the name of an environment variable, such as "MQTT_PASSWORD"')
        return name

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key in ("ca_file", "cert_file", "key_file"):
            if getattr(self, key) and not self.tls:
                raise KeyMistakeError(key, "has no effect without TLS; add tls = true")
        if self.key_file and not self.cert_file:
            raise KeyMistakeError("key_file", "needs its certificate; add cert_file")
        if self.password_env and self.username is None:
            raise KeyMistakeError("password_env", "MQTT sends no password alone; add username")
        return self
