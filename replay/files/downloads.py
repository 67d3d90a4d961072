"""Fetches a small file. An address may be a secret, so errors name only its host."""

import re
from urllib.parse import parse_qsl, unquote, urlsplit

from jumpwatch.detector.errors import InputError, ServerError

PATIENCE = 20.0
"""Seconds for the whole answer."""
_PASSING = 408, 425, 429
_SHORTEST_SECRET, _SHORTEST_IN_PATH = 5, 12
"""Shorter parts are plain words, and blanking those would garble a message."""


def is_url(source: object) -> bool:
    return isinstance(source, str) and bool(re.match(r"\s*[A-Za-z]{2,}://", source))


def host_of(url: str) -> str:
    """A private calendar has its secret in the path, so that is left out too."""
    try:
        parts = urlsplit(url.strip())
        return f"{parts.scheme}://{parts.hostname or ''}{f':{parts.port}' if parts.port else ''}"
    except ValueError:
        raise InputError("the URL has a malformed host or port") from None


def without_secrets(text: str, url: str) -> str:
    """For text that quotes an answer, which may quote the request."""
    parts = urlsplit(url.strip())
    secrets = [parts.username or "", parts.password or "", *parts.query.split("&")]
    secrets += (value for _, value in parse_qsl(parts.query))
    secrets += (each for each in parts.path.split("/") if len(each) >= _SHORTEST_IN_PATH)
    for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


async def download(url: str, most: int) -> bytes:
    """Up to `most` bytes. A `ServerError` may pass by itself; an `InputError` will not."""
    import aiohttp

    address = re.sub(r"(?i)^webcals?:", "https:", url.strip())
    too_large = InputError(f"it is larger than the limit of {most >> 20} MiB")
    try:
        async with aiohttp.request("GET", address, timeout=aiohttp.ClientTimeout(PATIENCE)) as got:
            if got.status != 200:
                passing = got.status >= 500 or got.status in _PASSING
                raise (ServerError if passing else InputError)(f"it answers HTTP {got.status}")
            if (got.content_length or 0) > most:
                raise too_large
            data = bytearray()
            async for part in got.content.iter_any():
                data += part
                if len(data) > most:
                    raise too_large
            return bytes(data)
    except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError, UnicodeError):
        raise InputError("it is no valid http, https or webcal URL") from None
    except TimeoutError:
        raise ServerError(f"it gave no whole answer in {PATIENCE:g} s") from None
    except aiohttp.ClientConnectorError as error:
        raise ServerError(f"it cannot be reached: {error.os_error}") from None
    except aiohttp.ClientError as error:  # Its text may hold the whole address.
        raise ServerError(f"the request failed: {type(error).__name__}") from None
