"""The least that a FastAPI service can do with a point: one XADD, to the same embedded server."""

import signal
import sys
import tempfile
from pathlib import Path

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel
from redis.asyncio import Redis

from service.store.embedded import EmbeddedServer


class Point(BaseModel):
    value: float


def create_app(redis: Redis) -> FastAPI:
    app = FastAPI()

    @app.post("/v1/series/{name}/points")
    async def add(name: str, point: Point) -> dict[str, int]:
        await redis.xadd(name, {"value": point.value}, maxlen=4096)
        return {"accepted": 1}

    @app.get("/readyz")
    async def ready() -> None:
        pass

    return app


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory() as folder, EmbeddedServer(Path(folder)) as server:
        app = create_app(Redis.from_url(server.url))
        uvicorn.run(app, port=int(sys.argv[-1]), log_level="warning")
