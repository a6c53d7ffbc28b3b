"""Getting arrays into the cache of every worker's host, once per host.

A host first looks in its cache, then at the store that the array came from. Only what it still lacks is sent
through Dask, in chunks, to one worker of the host.
"""

import asyncio
import socket
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent import futures
from contextlib import suppress
from typing import Any, NamedTuple

from midpath import _events
from midpath._errors import MidpathError
from midpath.engine.roster import Roster
from midpath.io import host_cache
from midpath.kernels.arrays import Bytes

_CHUNK_BYTES = 2**25
_DISCARD_SECONDS = 1.0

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


class Stocked(NamedTuple):
    """The workers that have all the arrays, and the error of each that could not take them. Any others have left."""

    ready: set[str]
    failed: dict[str, MidpathError]


def stock(roster: Roster, addresses: Collection[str], contents: Mapping[Item, Bytes]) -> Stocked:
    """Get the arrays to the hosts of these workers. Raises `SilentWorkerError` if one of them stops answering."""
    items, keep = list(contents), [item.digest for item in contents]
    calls = _Calls(roster)
    answers = calls.ask(addresses, _lacking, items)
    lacking = {address: (host, missing) for address, (host, missing) in answers.items() if missing}
    for item in items:
        receivers = {host: address for address, (host, missing) in lacking.items() if item.digest in missing}
        if willing := set(receivers.values()) - calls.failed.keys():
            _send(calls, willing, item, contents[item], keep)
    answers |= calls.ask(lacking.keys() - calls.failed.keys(), _lacking, items)
    return Stocked({address for address, (_, missing) in answers.items() if not missing}, calls.failed)


class _Calls:
    """Calls on several workers at once, in which the failure of one does not stop the others."""

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.failed: dict[str, MidpathError] = {}

    def ask(self, addresses: Collection[str], *call: Any) -> dict[str, Any]:
        """The answers of the workers that are still there and did not fail."""
        answers = self.roster.call(addresses, _off_loop, *call)
        for address, answer in answers.items():
            # The scheduler gives an OSError or a KeyError for a worker that has left.
            if isinstance(answer, Exception) and not isinstance(answer, OSError | KeyError):
                reason = str(answer) if isinstance(answer, MidpathError) else f"{answer!r}."
                self.failed[address] = MidpathError(f"On the worker at {address}: {reason}")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, Exception)}


def _send(calls: _Calls, addresses: Collection[str], item: Item, content: Bytes, keep: list[str]) -> None:
    transfer = uuid.uuid4().hex
    try:
        receivers = calls.ask(addresses, _begin, transfer, item.size, keep)
        for start in range(0, item.size, _CHUNK_BYTES):
            _events.progress("sending the graph", start, item.size)
            receivers = calls.ask(receivers, _append, transfer, content[start : start + _CHUNK_BYTES].tobytes())
        calls.ask(receivers, _commit, transfer, item.digest)
    except BaseException:
        # An unfinished upload reserves room in its cache, which the next attempt or run would then lack.
        with suppress(OSError):
            discards = [calls.roster.send([address], _off_loop, _discard, transfer) for address in addresses]
            futures.wait(discards, _DISCARD_SECONDS)
        raise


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


def _discard(transfer: str) -> None:
    if upload := _uploads.pop(transfer, None):
        host_cache.discard(upload)
