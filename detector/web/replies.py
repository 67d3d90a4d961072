"""What all routes share: JSON replies, errors, and numbers in a query."""

import math
from typing import Any

import msgspec
from aiohttp import web


def json_response(value: Any, status: int = 200) -> web.Response:
    """NaN becomes null."""
    body = msgspec.json.encode(value)
    return web.Response(body=body, status=status, content_type="application/json")


def problem(kind: type[web.HTTPException], message: str) -> web.HTTPException:
    return kind(
        text=msgspec.json.encode({"error": message}).decode(), content_type="application/json"
    )


def number(request: web.Request, name: str, default: float, low: float, high: float) -> float:
    try:
        value = float(request.query.get(name) or default)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise problem(web.HTTPBadRequest, f"{name} must be a number from {low} to {high}")
    return value
