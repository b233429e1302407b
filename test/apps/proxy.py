"""`proxy.py LOCAL_PORT HOST PORT` forwards TCP, and ends at once on SIGTERM, as proxies do."""

import asyncio
import os
import signal
import sys


async def copy(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
    writer.close()


async def forward(reader, writer):
    far_reader, far_writer = await asyncio.open_connection(sys.argv[2], sys.argv[3])
    await asyncio.gather(copy(reader, far_writer), copy(far_reader, writer))


async def serve():
    server = await asyncio.start_server(forward, "127.0.0.1", sys.argv[1])
    await server.serve_forever()


signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
asyncio.run(serve())
