"""One device on a line: its polls, its writes, and whether it answers."""

import asyncio
import math
import random
from collections import defaultdict, deque
from collections.abc import Iterable

import structlog

from alspt_stream.adapters._config import ModbusConfig, RegisterConfig, link_to
from alspt_stream.adapters.modbus._blocks import Block, Point, blocks_of
from alspt_stream.adapters.modbus._line import (
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Line,
    NoAnswerError,
    RefusedError,
)
from alspt_stream.adapters.service._complaints import Complaints
from alspt_stream.adapters.service._links import Listener
from alspt_stream.adapters.service._supervisor import Quality, Sample

# One lost frame is no outage. A poll ends when so many requests in a row have been sent twice in
# vain, since each keeps the line from its other devices.
MOST_UNANSWERED = 2
FIRST_RETRY, LONGEST_RETRY = 0.25, 10.0
# A delay of up to so many intervals is made up, by intervals that are shorter by this share. Loops
# that start together refit their models together, which would otherwise cost each of them trials.
MOST_DELAY, HASTE = 4, 0.25

Samples = list[tuple[Listener, Sample]]


class Station:
    def __init__(self, name: str, config: ModbusConfig, line: Line) -> None:
        self.link, self._config, self._line = link_to(name), config, line
        self.points: list[Point] = []
        self.listeners: list[Listener] = []
        self.is_up = False
        self.due = -math.inf
        self._delay = 0.0  # of the polls, that has yet to be made up
        self._blocks: list[Block] = []
        self._retry = FIRST_RETRY
        self._clock = asyncio.get_running_loop().time
        self._log = structlog.get_logger().bind(device=name)
        self._complaints = Complaints(self._log)

    async def poll(self) -> None:
        """Read every point. A loop gets its samples together, and no write comes between them."""
        began = self._clock()
        waiting = deque(self._blocks or blocks_of(self.points))
        samples: Samples = []
        answered, unanswered, in_a_row, cause = list[Block](), list[Block](), 0, ""
        while waiting and in_a_row < (MOST_UNANSWERED if self.is_up or answered else 1):
            block = waiting.popleft()
            try:
                samples += await self._read(block, attempts=2 if self.is_up else 1)
            except NoAnswerError as error:
                unanswered.append(block)
                in_a_row, cause = in_a_row + 1, str(error)
                continue
            except RefusedError as refusal:
                if refusal.code in (ILLEGAL_ADDRESS, ILLEGAL_VALUE) and len(block.points) > 1:
                    # One wrong address must not cost its neighbours their readings.
                    waiting.extendleft(map(Block.of, reversed(block.points)))
                    continue
                samples += block.failures(Quality.BAD, str(refusal), self._clock())
            answered.append(block)
            in_a_row = 0
        # Those that failed go last, so that they cannot hide the others.
        self._blocks = [*answered, *waiting, *unanswered]
        if not answered:
            self._go_down(cause)
            return
        for block in (*waiting, *unanswered):
            samples += block.failures(Quality.BAD, cause, self._clock())
        _hand_over(samples)
        self._schedule(began)
        if not self.is_up:
            self._come_up()

    def _schedule(self, began: float) -> None:
        interval = self._config.interval
        self._delay = min(self._delay + began - self.due, MOST_DELAY * interval)
        made_up = min(self._delay, HASTE * interval)
        self.due, self._delay = began + interval - made_up, self._delay - made_up

    async def write(self, register: RegisterConfig, value: float) -> bool:
        """Whether the device answered. After a refusal too, it is known where the plant stands."""
        if not self.is_up:
            return False
        try:
            where = self._config.unit, register.table, register.addresses.start
            await self._line.write(*where, register.encode(value))
        except (RefusedError, ValueError) as refusal:
            facts = {"register": register.place, "value": value, "cause": str(refusal)}
            self._complaints.add("a write was refused", register.place, **facts)
        except NoAnswerError as error:
            self._complaints.add("a write got no answer", register=register.place, cause=str(error))
            self.due = self._clock()
            return False
        return True

    async def read_back(self, point: Point) -> None:
        """So that a write is confirmed now. If this fails, the next poll will tell."""
        try:
            _hand_over(await self._read(Block.of(point), attempts=1))
        except (NoAnswerError, RefusedError):
            return

    async def _read(self, block: Block, *, attempts: int) -> Samples:
        try:
            words = await self._line.read(self._config.unit, block.table, block.addresses)
        except NoAnswerError:
            if attempts == 1:
                raise
            return await self._read(block, attempts=attempts - 1)
        return list(block.samples(words, self._clock()))

    def _come_up(self) -> None:
        self.is_up, self._retry, self._delay = True, FIRST_RETRY, 0.0
        # Devices that came up together would otherwise bring all their loops' work at once.
        self.due = self._clock() + self._config.interval * random.uniform(0.1, 1)
        self._log.info("connected", line=self._config.line)
        for listener in self.listeners:
            listener.link_up(self.link)

    def _go_down(self, cause: str) -> None:
        self._complaints.add("not connected; will try again", cause=cause)
        was_up, self.is_up = self.is_up, False
        self.due, self._retry = self._clock() + self._retry, min(2 * self._retry, LONGEST_RETRY)
        for listener in self.listeners if was_up else ():
            listener.link_down(self.link)
        now = self._clock()
        _hand_over(x for block in self._blocks for x in block.failures(Quality.OTHER, cause, now))


def _hand_over(samples: Iterable[tuple[Listener, Sample]]) -> None:
    by_listener = defaultdict(list)
    for listener, sample in samples:
        by_listener[listener].append(sample)
    for listener, its_own in by_listener.items():
        listener.sampled(its_own)
