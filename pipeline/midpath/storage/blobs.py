"""Blobs: files that hold one array each, and are named by the SHA-256 of their content.

A kernel trusts its arrays, so a file is checked whenever it is mapped. Hashing a large one each time would
take too long. Instead a check leaves a stamp, an empty file whose name records the size, modification time
and inode that were found good, and the hash is skipped for as long as those stay the same.
"""

import hashlib
import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from midpath import _events
from midpath._errors import MidpathError
from midpath.kernels.arrays import Bytes
from midpath.storage.atomic import rename_durably

# Files of up to this many bytes get no stamp.
ALWAYS_HASHED = 16 << 20
BLOCK = 16 << 20
SUFFIX = ".array"
STAMP_SUFFIX = ".checked"


class DamagedError(MidpathError):
    """A stored file is missing, cut off or altered. The message may be a fragment, to which callers add the file."""


def digest(content: memoryview | bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def chunks(content: Bytes, stage: str) -> Iterator[memoryview]:
    for start in range(0, len(content), BLOCK):
        if len(content) > BLOCK:
            _events.progress(stage, start, len(content))
        yield content[start : start + BLOCK].data


def check_size(found: int, size: int) -> None:
    if found != size:
        raise DamagedError(f"has {found:,} bytes, not {size:,}")


def map_checked(path: Path, expected: str, size: int | None, spare_folder: Callable[[], Path]) -> Bytes:
    """Map a file read-only, or raise `DamagedError`. If its folder is read-only, its stamp goes to `spare_folder`."""
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        if size is not None:
            check_size(status.st_size, size)
        pages = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if status.st_size else b""
    content = np.frombuffer(pages, np.uint8)
    large = status.st_size > ALWAYS_HASHED
    if large and any(stamp.exists() for stamp in _stamps(path, expected, status, spare_folder)):
        return content
    found = hashlib.sha256()
    for block in chunks(content, "Checking"):
        found.update(block)
    if found.hexdigest() != expected:
        raise DamagedError("does not match its checksum")
    if large:
        for stamp in _stamps(path, expected, status, spare_folder):
            with suppress(OSError):
                stamp.touch()
                break
    return content


def install(draft: Path, content_digest: str) -> None:
    """Rename a finished local draft to its digest, which the caller has computed, and stamp it as checked."""
    status = draft.stat()
    rename_durably(draft, draft.with_name(content_digest + SUFFIX))
    for outdated in draft.parent.glob(f"{content_digest}.*{STAMP_SUFFIX}"):
        outdated.unlink(missing_ok=True)
    if status.st_size > ALWAYS_HASHED:
        draft.with_name(_stamp_name(content_digest, status)).touch()


def _stamps(path: Path, expected: str, status: os.stat_result, spare_folder: Callable[[], Path]) -> Iterator[Path]:
    name = _stamp_name(expected, status)
    yield path.with_name(name)
    with suppress(MidpathError, OSError):  # With nowhere to keep a stamp, the file is hashed every time.
        yield spare_folder() / name


def _stamp_name(content_digest: str, status: os.stat_result) -> str:
    return f"{content_digest}.{status.st_size}-{status.st_mtime_ns}-{status.st_ino}{STAMP_SUFFIX}"
