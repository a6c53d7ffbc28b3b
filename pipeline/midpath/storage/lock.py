"""One writer at a time in a folder, local or behind a URL. Others wait or are refused, but not by one that has died."""

import errno
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

import locket

from midpath import _events
from midpath._errors import MidpathError
from midpath.storage.fs import filesystem_for, is_object_store, local_path, redacted, storage_errors

LOCK = ".midpath-lock"
LEASE_SECONDS = 30.0

_RENEWALS_PER_LEASE = 10
_RELEASED = b"released"


@contextmanager
def locked(folder: str, *, wait: bool = True) -> Iterator[Callable[[], None]]:
    """Hold the folder. The block gets a function to call before each change, which raises if the lock was lost."""
    with ExitStack() as held:
        if (path := local_path(folder)) is None:
            lease = _Lease(folder)
            with storage_errors(folder, "lock", MidpathError):
                lease.acquire(wait)
            held.enter_context(lease.renewed())
            yield lease.confirm
            return
        try:
            held.enter_context(locket.lock_file(str(path / LOCK), timeout=0))
        except locket.LockError:
            if not wait:
                raise _busy(folder) from None
            _events.note(f"Waiting for another run to finish writing {folder}.")
            held.enter_context(locket.lock_file(str(path / LOCK)))
        yield lambda: None  # The system takes this lock away only from a process that has ended.


def _busy(folder: str) -> MidpathError:
    return MidpathError(
        f"Another run is writing {redacted(folder)}, so this one changed nothing. Run again when it is done."
    )


class _Lease:
    """Numbered files, of which the highest holds the lock. A conditional write gives each number to one writer.

    The holder keeps rewriting its file. Whoever sees it released, or unchanged for `LEASE_SECONDS` of their own
    clock, takes the next number. So no two clocks need agree.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._filesystem, root = filesystem_for(folder)
        self._root = f"{root}/{LOCK}"
        self._number = 0

    def acquire(self, wait: bool = True) -> None:
        """Without `wait`, watch a holder only until it shows a sign of life."""
        if not is_object_store(self._filesystem):
            self._filesystem.makedirs(self._root, exist_ok=True)
        seen, since = None, time.monotonic()
        while True:
            number, content = latest = self._latest()
            if not wait and seen not in (None, latest):
                raise _busy(self._folder)
            if content == _RELEASED or (latest == seen and time.monotonic() - since > LEASE_SECONDS):
                if self._take(number + 1):
                    return
                if not wait:
                    raise _busy(self._folder)
            elif latest != seen:
                if seen is None:
                    _events.note(
                        f"Waiting for another run to finish writing {redacted(self._folder)}. "
                        f"If it was killed, its lock expires in {LEASE_SECONDS:g} seconds."
                    )
                seen, since = latest, time.monotonic()
            time.sleep(LEASE_SECONDS / _RENEWALS_PER_LEASE)

    @contextmanager
    def renewed(self) -> Iterator[None]:
        done = threading.Event()

        def renew() -> None:
            while not done.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
                with suppress(Exception):  # The storage may be back in time, and `confirm` tells if it was not.
                    self._write(_beat())

        thread = threading.Thread(target=renew, name="midpath-lease", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
            with suppress(Exception):  # It will expire, and a failure that led here is the one to report.
                self._write(_RELEASED)

    def confirm(self) -> None:
        with storage_errors(self._folder, "lock", MidpathError):
            self._write(_beat())
            if max(self._numbers(), default=0) != self._number:
                raise MidpathError(f"Another run took over {redacted(self._folder)} while this one stalled. Run again.")

    def _take(self, number: int) -> bool:
        try:
            self._filesystem.pipe_file(f"{self._root}/{number}", _beat(), mode="create")
        except OSError as error:
            # Some servers report a conflict as an invalid request.
            if isinstance(error, FileExistsError) or (error.errno == errno.EINVAL and self._latest()[0] >= number):
                return False
            raise
        self._number = number
        *older, highest = sorted({number, *self._numbers()})
        for old in older:
            with suppress(OSError):
                self._filesystem.rm_file(f"{self._root}/{old}")
        return highest == number  # To a slow writer, a number that was used and removed looks free.

    def _latest(self) -> tuple[int, bytes]:
        while number := max(self._numbers(), default=0):
            with suppress(FileNotFoundError):
                return number, self._filesystem.cat_file(f"{self._root}/{number}")
        return 0, _RELEASED

    def _numbers(self) -> list[int]:
        names = (path.rpartition("/")[2] for path in self._filesystem.find(self._root))
        return [int(name) for name in names if name.isdecimal()]

    def _write(self, content: bytes) -> None:
        self._filesystem.pipe_file(f"{self._root}/{self._number}", content)


def _beat() -> bytes:
    return b"%d" % time.monotonic_ns()
