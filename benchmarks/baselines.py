"""What the service is compared with: a FastAPI route and an RQ job that do nothing."""

from typing import Any

from fastapi import FastAPI

app = FastAPI()


@app.post("/echo")
async def echo(body: dict[str, Any]) -> dict[str, Any]:
    return body


def no_op() -> None:
    pass
