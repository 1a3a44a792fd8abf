"""Stopping: every request under way finishes, however long it takes, unless its client has stalled."""

import asyncio
import socket

import uvicorn

from rb_distributed.programme.http import guard


class DrainingServer(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        watcher = asyncio.create_task(self._drop_clients_that_do_not_read())
        try:
            await super().shutdown(sockets)
        finally:
            watcher.cancel()

    async def _drop_clients_that_do_not_read(self) -> None:
        while True:
            transports = [connection.transport for connection in self.server_state.connections]
            unsent = {transport: transport.get_write_buffer_size() for transport in transports}
            await asyncio.sleep(guard.STALL_SECONDS)
            for transport, size in unsent.items():
                if size and transport.get_write_buffer_size() == size:
                    transport.abort()
