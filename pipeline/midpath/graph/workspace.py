"""Where the builder keeps what grows with the edges, and how much memory it may use for the rest."""

import math
import mmap
import tempfile
import weakref
from collections import deque
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from midpath._errors import InputError

_MIB = 1 << 20
# Bounds on unmapped memory, in bytes. The first covers Python, the libraries and the batches being read.
_FIXED = 320 * _MIB
_PER_RUN_ARC = 192
_PER_NODE = 64
_PER_TEXT_BYTE = 4


class Spool:
    """An array that is written in parts, and then taken once: as those parts, or whole."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._parts: deque[NDArray[Any]] = deque()

    def append(self, part: NDArray[Any]) -> None:
        self._parts.append(part)

    def parts(self) -> list[NDArray[Any]]:
        return [self._parts.popleft() for _ in range(len(self._parts))]

    def whole(self) -> NDArray[Any]:
        return np.concatenate([np.empty(0, self._dtype), *self.parts()])


class FileSpool(Spool):
    """A spool in a file with no name, which is gone when its arrays are, or when the process is killed.

    It is written in order and only then mapped, so a full disk is an exception and not a bus error.
    """

    def __init__(self, dtype: DTypeLike, folder: Path) -> None:
        super().__init__(dtype)
        self._file = tempfile.TemporaryFile(dir=folder, prefix=".midpath-", suffix=".tmp")  # noqa: SIM115
        weakref.finalize(self, self._file.close)  # A build may fail before it takes the array.
        self._sizes: list[int] = []

    def append(self, part: NDArray[Any]) -> None:
        self._file.write(part.data)
        self._sizes.append(len(part))

    def parts(self) -> list[NDArray[Any]]:
        whole = self.whole()
        return [whole[start:stop] for start, stop in pairwise(accumulate(self._sizes, initial=0))]

    def whole(self) -> NDArray[Any]:
        with self._file as file:
            file.flush()
            return np.frombuffer(mmap.mmap(file.fileno(), 0) if file.tell() else bytearray(), self._dtype)


@dataclass(frozen=True)
class Workspace:
    """With a `folder`, spools are files there. `limit` bounds unmapped memory, and messages call it `limit_name`."""

    folder: Path | None = None
    limit: float = math.inf
    limit_name: str = ""
    # How many arcs are sorted at once.
    run: int = 1 << 20

    @classmethod
    def within(cls, limit: int, limit_name: str, folder: Path) -> "Workspace":
        """Sorting gets a quarter of the limit at most. Longer runs are fewer, but each is slower to sort."""
        workspace = cls(folder, limit, limit_name, min(max(limit // 4 // _PER_RUN_ARC, 1 << 16), 1 << 21))
        workspace.check_room(0, 0)
        return workspace

    def spool(self, dtype: DTypeLike) -> Spool:
        return Spool(dtype) if self.folder is None else FileSpool(dtype, self.folder)

    def check_room(self, nodes: int, text_bytes: int) -> None:
        """Refuse to go on if the tables of so many nodes would pass the limit at any later step."""
        needed = _FIXED + _PER_RUN_ARC * self.run + _PER_NODE * nodes + _PER_TEXT_BYTE * text_bytes
        if needed > self.limit:
            what = f"the {nodes:,} nodes read so far need" if nodes else "even an empty graph needs"
            raise InputError(
                f"Cannot ingest within {self.limit_name}: {what} {math.ceil(needed / _MIB):,}MiB. Edges go to disk, "
                f"but each node takes {_PER_NODE} bytes of memory, and more if its id is text. Allow more memory."
            )
