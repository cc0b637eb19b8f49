"""A Modbus server that owes nothing to the client's library, over TCP or a pseudo-terminal.

It follows the specification's frames byte by byte, and has the faults of real devices.
"""

import asyncio
import os
import struct
from contextlib import suppress

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


def float_words(value, order="big"):
    words = list(struct.unpack(">2H", struct.pack(">f", value)))
    return words if order == "big" else words[::-1]


def crc(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = (value >> 1) ^ (0xA001 if value & 1 else 0)
    return struct.pack("<H", value)


class Plc:
    """An address that is not in a table is refused. `refresh` is called before each read."""

    def __init__(self, refresh=lambda plc: None, **tables):
        self.tables = {name: dict(tables.get(name, {})) for name in TABLES.values()}
        self.refresh = refresh
        self.requests, self.writes = [], []  # (function, address, count), and (address, words)
        self.functions = {1, 2, 3, 4, 5, 6, 16}
        self.meddle = lambda function, address, reply: reply  # None is no answer

    def put(self, table, address, *words):
        self.tables[table].update(enumerate(words, start=address))

    def answer(self, request):
        function, address, count = struct.unpack_from(">BHH", request)
        self.requests.append((function, address, count))
        return self.meddle(function, address, self._obey(request, function, address, count))

    def _obey(self, request, function, address, count):
        if function not in self.functions:
            return bytes([function | 0x80, 1])
        words = {5: [int(count == 0xFF00)], 6: [count]}.get(function)
        if function == 16:
            words = list(struct.unpack_from(f">{count}H", request, 6))
        if words is None:
            self.refresh(self)
        name = TABLES.get(function, "coil" if function == 5 else "holding")
        span = range(address, address + (len(words) if words else count))
        if not all(each in self.tables[name] for each in span):
            return bytes([function | 0x80, 2])
        if words:
            self.put(name, address, *words)
            self.writes.append((address, words))
            return request[:5]
        values = [self.tables[name][each] for each in span]
        if function > 2:
            data = struct.pack(f">{count}H", *values)
        else:
            data = sum(bit << n for n, bit in enumerate(values)).to_bytes(-(-count // 8), "little")
        return bytes([function, len(data)]) + data


class TcpServer:
    """Serves `units`, by their ids, as a gateway does."""

    host = "127.0.0.1"

    def __init__(self, units, port=0):
        self.units, self.port, self.connections, self._writers = units, port, 0, set()

    @property
    def table(self):
        return {"host": self.host, "port": self.port}

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        self.stop()

    async def start(self):
        self._server = await asyncio.start_server(self._serve, self.host, self.port)
        self.port = self._server.sockets[0].getsockname()[1]

    def stop(self):
        self._server.close()
        self.hang_up()

    def hang_up(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        self.connections += 1
        self._writers.add(writer)
        with suppress(asyncio.IncompleteReadError, asyncio.CancelledError, ConnectionError):
            while True:
                number, _, length, unit = struct.unpack(">3HB", await reader.readexactly(7))
                request = await reader.readexactly(length - 1)
                absent = bytes([request[0] | 0x80, 11])
                if reply := self.units[unit].answer(request) if unit in self.units else absent:
                    writer.write(struct.pack(">3HB", number, 0, len(reply) + 1, unit) + reply)
        self._writers.discard(writer)
        writer.close()


class SerialServer:
    """Serves `units` on one end of a pseudo-terminal. Each of `delays` holds back one answer."""

    def __init__(self, units):
        self.units, self.delays, self._buffer = units, {}, b""

    async def __aenter__(self):
        import tty

        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.table = {"serial": os.ttyname(self._far), "baud": 115200}
        self._events = asyncio.get_running_loop()
        self._events.add_reader(self._near, self._read)
        return self

    async def __aexit__(self, *_):
        self._events.remove_reader(self._near)
        os.close(self._near)
        os.close(self._far)
        self._near = None

    def _read(self):
        self._buffer += os.read(self._near, 4096)
        while len(self._buffer) >= 8:
            length = 9 + self._buffer[6] if self._buffer[1] == 16 else 8
            if len(self._buffer) < length:
                return
            frame, self._buffer = self._buffer[:length], self._buffer[length:]
            assert crc(frame[:-2]) == frame[-2:]
            if frame[0] in self.units and (reply := self.units[frame[0]].answer(frame[1:-2])):
                delay = self.delays.pop(struct.unpack_from(">H", frame, 2)[0], 0)
                self._events.call_later(delay, self._send, frame[:1] + reply)

    def _send(self, frame):
        if self._near is not None:
            os.write(self._near, frame + crc(frame))
