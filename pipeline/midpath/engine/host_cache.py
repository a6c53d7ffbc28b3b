"""One copy of each array per host, in a file named by its content, mapped by every worker there."""

import asyncio
import getpass
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from midpath._errors import MidpathError
from midpath.kernels.arrays import Bytes

T = TypeVar("T")


async def off_loop(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` on a worker without holding up its heartbeats."""
    return await asyncio.to_thread(function, *arguments)


def digest(content: memoryview) -> str:
    return hashlib.sha256(content).hexdigest()


def _folder() -> Path:
    folder = Path(os.environ.get("MIDPATH_CACHE") or Path(tempfile.gettempdir(), f"midpath-{getpass.getuser()}"))
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def holds(name: str) -> bool:
    return (_folder() / name).exists()


def begin() -> str:
    """Start an upload, and return its name."""
    with tempfile.NamedTemporaryFile(dir=_folder(), prefix="upload-", delete=False) as file:
        return Path(file.name).name


def append(upload: str, chunk: bytes) -> None:
    with (_folder() / upload).open("ab") as file:
        file.write(chunk)


def commit(upload: str, name: str) -> None:
    if digest(mapped(upload).data) != name:
        (_folder() / upload).unlink()
        raise MidpathError(f"A copy of the graph was damaged on its way to {_folder()}. Run again.")
    (_folder() / upload).replace(_folder() / name)


def mapped(name: str) -> Bytes:
    path = _folder() / name
    return np.asarray(np.memmap(path, mode="r")) if path.stat().st_size else np.frombuffer(b"", np.uint8)
