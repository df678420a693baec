"""A loopback TCP proxy that records what passes, and can slow, drop or freeze it."""

import asyncio
import contextlib
from urllib.parse import urlsplit

from support.site import reserve_port


class Wiretap:
    """Use with `async with`. Calls to `url` reach `target`."""

    def __init__(self, target, bytes_per_second=None):
        self._pace = bytes_per_second
        self._target = urlsplit(target)
        self._socket = reserve_port()
        self.url = f"{self._target.scheme}://127.0.0.1:{self._socket.getsockname()[1]}"
        self.streams = []  # the bytes of each direction of each connection
        self._writers = set()
        self._tasks = set()
        self._flowing = asyncio.Event()
        self._flowing.set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._connect, sock=self._socket)
        return self

    async def __aexit__(self, *error):
        self._server.close()
        self.thaw()
        self.drop()
        await asyncio.gather(*self._tasks)

    def drop(self):
        """Reset the open connections."""
        for writer in self._writers:
            writer.transport.abort()

    def freeze(self):
        """Pass nothing on and close nothing, like a cut cable."""
        self._flowing.clear()

    def thaw(self):
        self._flowing.set()

    def payloads(self):
        """Every recorded stream as its HTTP head and WebSocket payloads, unmasked."""
        return [part for stream in self.streams for part in _unframe(bytes(stream))]

    async def _connect(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        ends = {writer}
        try:
            with contextlib.suppress(OSError):
                far_reader, far_writer = await asyncio.open_connection(
                    self._target.hostname, self._target.port
                )
                ends.add(far_writer)
                self._writers |= ends
                if self._server.is_serving():
                    await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))
        finally:
            self._writers -= ends
            for end in ends:
                end.close()
            self._tasks.discard(asyncio.current_task())

    async def _pump(self, reader, writer):
        self.streams.append(stream := bytearray())
        with contextlib.suppress(OSError):
            while data := await reader.read(self._pace // 10 if self._pace else 2**16):
                if self._pace:
                    await asyncio.sleep(len(data) / self._pace)
                await self._flowing.wait()
                stream += data
                writer.write(data)
                await writer.drain()
        await self._flowing.wait()
        writer.close()


def _unframe(stream):
    head, _, rest = stream.partition(b"\r\n\r\n")
    yield head
    if b"upgrade: websocket" not in head.lower():
        yield rest
        return
    at = 0
    while at + 2 <= len(rest):
        masked, length = rest[at + 1] & 0x80, rest[at + 1] & 0x7F
        at += 2
        if extra := {126: 2, 127: 8}.get(length):
            length, at = int.from_bytes(rest[at : at + extra]), at + extra
        mask, at = (rest[at : at + 4], at + 4) if masked else (bytes(4), at)
        yield bytes(byte ^ mask[index % 4] for index, byte in enumerate(rest[at : at + length]))
        at += length
