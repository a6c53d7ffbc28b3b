"""The interface of a sampler, the random words that it draws from, and the scratch arrays of each thread."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from midpath.bounds.rule import Sums

T = TypeVar("T")

# The memory of a process before any graph: Python, Dask and the compiler.
PROCESS_BYTES = 300 * 2**20

_thread = threading.local()


class Batch(NamedTuple):
    """The samples `start` to `stop` of a phase, and the source of each if the rule chose them."""

    seed: int
    phase: str
    start: int
    stop: int
    chosen: tuple[int, ...] = ()

    def part(self, start: int, max_size: int) -> "Batch":
        """At most `max_size` of its samples, from number `start` on."""
        stop = min(start + max_size, self.stop)
        return Batch(self.seed, self.phase, start, stop, self.chosen[start - self.start : stop - self.start])

    @property
    def size(self) -> int:
        return self.stop - self.start

    def words(self) -> NDArray[np.uint64]:
        """Four random words for each sample. They depend on the seed, the phase and its number alone."""
        digest = hashlib.sha256(f"{self.seed}/{self.phase}".encode()).digest()
        stream = np.random.Philox(key=int.from_bytes(digest[:16], "little"), counter=self.start)
        return stream.random_raw((self.size, 4))


class Sampler:
    """Turns sample numbers into sums. It is immutable, and any thread on any host may call `draw`."""

    stored_name: ClassVar[str]

    def __init_subclass__(cls, stored_as: str = "") -> None:
        """Checkpoints know a sampler by `stored_as` and by its fields' values in order, so neither may ever change."""
        cls.stored_name = stored_as or cls.__name__

    @property
    def n_scores(self) -> int:
        """How many scores it estimates."""
        raise NotImplementedError

    @property
    def max_work(self) -> int:
        """About the most that one sample can cost. It sizes batches until some have been counted."""
        raise NotImplementedError

    @property
    def grain(self) -> int:
        """Batches hold a multiple of this many samples."""
        return 1

    @property
    def thread_bytes(self) -> int:
        """About the most memory that a thread needs for it, beside the arrays that all threads share."""
        raise NotImplementedError

    def draw(self, batch: Batch) -> Sums:
        raise NotImplementedError


def scratch(make: Callable[..., T], *sizes: Hashable) -> T:
    """This thread's `make(*sizes)`, kept until other sizes are asked for. A draw leaves it as it found it."""
    kept: dict[Callable[..., T], tuple[tuple[Hashable, ...], T]] = _thread.__dict__.setdefault("kept", {})
    if make not in kept or kept[make][0] != sizes:
        kept.pop(make, None)
        kept[make] = sizes, make(*sizes)
    return kept[make][1]


@contextmanager
def guarded_scratch() -> Iterator[None]:
    """Let later tasks reuse the thread's scratch only if the block runs to its end.

    A draw that fails or is interrupted leaves its arrays half written, and a worker's thread outlives the run.
    The arrays count as unusable from the start, so it does not matter where the failure comes, even in here.
    """
    _thread.kept = _thread.__dict__.pop("clean", {})
    try:
        yield
        _thread.clean = _thread.kept
    finally:
        del _thread.kept
