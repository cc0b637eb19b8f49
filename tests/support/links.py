"""A network path to a broker or another server, which a test can cut."""

import asyncio


class Link:
    """While it is cut it accepts connections and closes them, as a proxy without a broker does."""

    def __init__(self, broker, tls=None):
        self._broker, self._tls, self._ends, self._is_up = broker, tls, [], True

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._join, self._broker.host, 0, ssl=self._tls)
        self.table = {"port": self._server.sockets[0].getsockname()[1]}
        return self

    async def __aexit__(self, *_):
        self.cut()
        self._server.close()

    def cut(self):
        self._is_up = False
        while self._ends:
            self._ends.pop().transport.abort()

    def mend(self):
        self._is_up = True

    async def _join(self, reader, writer):
        if not self._is_up:
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection(self._broker.host, self._broker.port)
        self._ends += [writer, far_writer]
        both_ways = _carry(reader, far_writer), _carry(far_reader, writer)
        await asyncio.gather(*both_ways, return_exceptions=True)


async def _carry(reader, writer):
    try:
        while data := await reader.read(65536):
            writer.write(data)
    finally:
        writer.close()
