"""Sends the keepalive and the polls, for devices that report only on request."""

import math
from collections.abc import Iterable, Sequence

from alspt_stream.adapters._config import RequestConfig
from alspt_stream.adapters.service._supervisor.actions import Poll
from alspt_stream.adapters.service._supervisor.agenda import Agenda


class Polls:
    def __init__(self, requests: Sequence[RequestConfig], agenda: Agenda) -> None:
        self._agenda = agenda
        self._due = dict.fromkeys(requests, -math.inf)

    def send(self, *, everything: bool = False) -> None:
        agenda = self._agenda
        for request, due in self._due.items():
            if everything or agenda.reached(due):
                agenda.add(Poll(request))
                self._due[request] = agenda.now + request.interval

    def deadlines(self) -> Iterable[float]:
        return self._due.values()
