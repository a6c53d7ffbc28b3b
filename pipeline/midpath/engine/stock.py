"""Getting arrays into the cache of every worker's host, once per host.

A host first looks in its cache, then at the store that the array came from. Only what it still lacks is sent
through Dask, in chunks, to one worker of the host.
"""

import asyncio
import socket
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import distributed

from midpath import _events
from midpath._errors import MidpathError
from midpath.io import host_cache
from midpath.kernels.arrays import Bytes

_CHUNK_BYTES = 2**25

# On a worker: the upload that each transfer is filling.
_uploads: dict[str, str] = {}


class Item(NamedTuple):
    """An array by content, and the store's file that holds it, if there is one."""

    digest: str
    size: int
    location: str | None


class NotStockedError(Exception):
    """A task ran on a host that lacks one of its arrays."""


def obtain(item: Item, keep: Collection[str] = ()) -> Bytes | None:
    """The array, if this host has it or can get it from its store."""
    content = host_cache.find(item.digest)
    if content is None and item.location is not None:
        with suppress(MidpathError):  # The driver's files or its credentials may be its own.
            return host_cache.fetch(item.digest, item.location, item.size, keep)
    return content


def stock(client: distributed.Client, addresses: Collection[str], contents: Mapping[Item, Bytes]) -> set[str]:
    """Stock the hosts of these workers. Return the workers that are ready; any others have left."""
    items, keep = list(contents), [item.digest for item in contents]
    answers = _ask(client, addresses, _lacking, items)
    lacking = {address: (host, missing) for address, (host, missing) in answers.items() if missing}
    for item in items:
        receivers = {host: address for address, (host, missing) in lacking.items() if item.digest in missing}
        if receivers:
            _send(client, receivers.values(), item, contents[item], keep)
    answers |= _ask(client, lacking, _lacking, items)
    return {address for address, (_, missing) in answers.items() if not missing}


def _send(client: distributed.Client, addresses: Collection[str], item: Item, content: Bytes, keep: list[str]) -> None:
    transfer = uuid.uuid4().hex
    addresses = _ask(client, addresses, _begin, transfer, item.size, keep)
    for start in range(0, item.size, _CHUNK_BYTES):
        _events.progress("sending the graph", start, item.size)
        addresses = _ask(client, addresses, _append, transfer, content[start : start + _CHUNK_BYTES].tobytes())
    _ask(client, addresses, _commit, transfer, item.digest)


def _ask(client: distributed.Client, addresses: Collection[str], *call: Any) -> dict[str, Any]:
    """Make a call on these workers, and return the answers of those that are still there."""
    answers = client.run(_off_loop, *call, workers=list(addresses), on_error="return") if addresses else {}
    for address, answer in answers.items():
        if isinstance(answer, MidpathError):
            raise MidpathError(f"On the worker at {address}: {answer}")
        if isinstance(answer, Exception) and not isinstance(answer, OSError | KeyError):
            raise answer
    return {address: answer for address, answer in answers.items() if not isinstance(answer, Exception)}


# The rest runs on workers.


async def _off_loop(function: Callable[..., Any], *arguments: Any) -> Any:
    """A slow call in the event loop would hold up the worker's heartbeats."""
    return await asyncio.to_thread(function, *arguments)


def _lacking(items: Sequence[Item]) -> tuple[str, list[str]]:
    """Which cache this is, and the arrays that it cannot get by itself."""
    keep = [item.digest for item in items]
    missing = [item.digest for item in items if obtain(item, keep) is None]
    return f"{socket.gethostname()}:{host_cache.folder()}", missing


def _begin(transfer: str, size: int, keep: list[str]) -> None:
    _uploads[transfer] = host_cache.begin(size, keep)


def _append(transfer: str, chunk: bytes) -> None:
    host_cache.append(_uploads[transfer], chunk)


def _commit(transfer: str, digest: str) -> None:
    host_cache.commit(_uploads.pop(transfer), digest)
