"""One queue of virtual time. It is enough of an event loop to run the Modbus binding's tasks."""

import asyncio
import heapq
from contextlib import contextmanager
from itertools import count


class Handle:
    is_cancelled = False

    def cancel(self):
        self.is_cancelled = True


class Clock:
    def __init__(self):
        self.now, self._queue, self._order = 0.0, [], count()

    def at(self, time, call, *arguments, context=None):
        entry = max(time, self.now), next(self._order), Handle(), call, arguments
        heapq.heappush(self._queue, entry)
        return entry[2]

    def run(self, seconds, until=None):
        end, queue = self.now + seconds, self._queue
        while queue and queue[0][0] <= end:
            self.now, _, handle, call, arguments = heapq.heappop(queue)
            if not handle.is_cancelled:
                call(*arguments)
                if until and until():
                    return True
        self.now = end
        return bool(until and until())

    @contextmanager
    def as_event_loop(self):
        asyncio.events._set_running_loop(self)
        try:
            yield
        finally:
            asyncio.events._set_running_loop(None)

    call_at = at

    def call_soon(self, call, *arguments, context=None):
        return self.at(self.now, call, *arguments)

    def call_later(self, delay, call, *arguments, context=None):
        return self.at(self.now + delay, call, *arguments)

    def time(self):
        return self.now

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coroutine, **options):
        return asyncio.Task(coroutine, loop=self)

    def get_debug(self):
        return False

    def call_exception_handler(self, context):
        raise AssertionError(context)
