"""The folder that a store or a state is written to, on a local disk or behind a URL, one writer at a time."""

import hashlib
import os
import re
import secrets
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

import locket

from midpath import _events
from midpath._errors import InputError, MidpathError
from midpath.kernels.arrays import Bytes
from midpath.storage import blobs
from midpath.storage.atomic import atomic_file, check_writable, draft_name
from midpath.storage.blobs import SUFFIX, chunks
from midpath.storage.fs import filesystem_for, is_object_store, local_path, redacted
from midpath.storage.lock import LOCK
from midpath.storage.manifest import MARKER, STATE_MANIFEST, STORE_MANIFEST

CLAIM_SECONDS = 3600

_ARRAY_OR_DRAFT = re.compile(r"[0-9a-f]{64}\.(array|[\d-]+\.checked)|\.midpath-\w+\.tmp")
_CLAIM = re.compile(r"midpath-[0-9a-f]+\.claim")
# What file managers and NFS leave in any folder.
_LITTER = re.compile(r"\.DS_Store|Thumbs\.db|\.nfs\w+")
# The manifest and the lock of each kind of folder.
_OWN_FILES = {"store": (STORE_MANIFEST, MARKER), "state": (STATE_MANIFEST, LOCK)}


class StoreFolder(ABC):
    def __init__(self, location: str, kind: str) -> None:
        self.location, self._kind, self._manifest = location, kind, f"{location}/{_OWN_FILES[kind][0]}"

    @abstractmethod
    def scratch(self) -> Path:
        """A local folder for the builder's files."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[None]:
        """Mark the folder as a store, and keep other writers out."""

    @abstractmethod
    def add_array(self, content: Bytes) -> str:
        """Put an array in place, whole or not at all, and return its digest."""

    @abstractmethod
    def _names(self) -> list[str]: ...

    @abstractmethod
    def _remove(self, name: str) -> None: ...

    def check(self) -> None:
        """Refuse a folder that holds anything but one of its kind."""
        for name in sorted(self._names()):
            known = any(pattern.fullmatch(name) for pattern in (_ARRAY_OR_DRAFT, _CLAIM, _LITTER))
            if not known and name not in _OWN_FILES[self._kind]:
                raise self._refusal(
                    f"it holds {name}, which is no part of a {self._kind}. Choose a new or empty folder"
                )

    def publish(self, manifest: bytes) -> None:
        with atomic_file(self._manifest) as file:
            file.write(manifest)

    def sweep(self, digests: set[str]) -> None:
        """Remove drafts, and the arrays and stamps of all other digests."""
        for name in self._names():
            if _ARRAY_OR_DRAFT.fullmatch(name) and name[:64] not in digests:
                self._remove(name)

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"Cannot write a {self._kind} to {redacted(self.location)}: {reason}.")


def store_folder(location: str, kind: str = "store", confirm: Callable[[], None] | None = None) -> StoreFolder:
    """A writer that holds a lock of its own, in place of `locked`, passes the function that confirms it."""
    path = local_path(location)
    return _Remote(location.rstrip("/"), kind, confirm) if path is None else _Local(path, kind)


class _Local(StoreFolder):
    """Writers queue on a lock that the system releases when its holder dies."""

    def __init__(self, path: Path, kind: str) -> None:
        super().__init__(str(path), kind)
        self._path = path

    def check(self) -> None:
        if self._path.exists() and not self._path.is_dir():
            raise self._refusal(f"it is a file, and a {self._kind} is a folder. Choose another name")
        if not self.scratch().is_dir():
            raise self._refusal(f"there is no folder {self.scratch()}. Create it first")
        if not os.access(self.scratch(), os.W_OK):
            raise self._refusal(f"{self.scratch()} is read-only. Change its permissions or choose another place")
        super().check()

    def scratch(self) -> Path:
        return self._path if self._path.exists() else self._path.parent

    @contextmanager
    def locked(self) -> Iterator[None]:
        self._path.mkdir(exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(locket.lock_file(str(self._path / MARKER), timeout=0))
            except locket.LockError:
                _events.note(f"Waiting for another ingest to finish writing {self._path}.")
                held.enter_context(locket.lock_file(str(self._path / MARKER)))
            yield

    def add_array(self, content: Bytes) -> str:
        draft, digest = self._path / draft_name(), hashlib.sha256()
        try:
            with draft.open("xb") as file:
                for block in chunks(content, f"Writing the {self._kind}"):
                    digest.update(block)
                    file.write(block)
            blobs.install(draft, digest.hexdigest())
        finally:
            draft.unlink(missing_ok=True)
        return digest.hexdigest()

    def _names(self) -> list[str]:
        return [file.name for file in self._path.iterdir()] if self._path.exists() else []

    def _remove(self, name: str) -> None:
        (self._path / name).unlink(missing_ok=True)


class _Remote(StoreFolder):
    """A writer puts a claim in the folder and then looks for others, so of two writers at least one gives way.

    A claim that is not renewed expires and is removed. Its owner, if still alive, finds that out before it
    next changes the store.
    """

    def __init__(self, url: str, kind: str, confirm: Callable[[], None] | None) -> None:
        super().__init__(url, kind)
        self._renew = confirm or self._renew_claim
        self._filesystem, self._root = filesystem_for(url)
        self._claim = f"midpath-{secrets.token_hex(8)}.claim"

    def check(self) -> None:
        if self._filesystem.isfile(self._root):
            raise self._refusal(f"it is a file, and a {self._kind} is a folder. Choose another name")
        super().check()
        if not is_object_store(self._filesystem):  # There it would create a misspelt bucket.
            self._filesystem.makedirs(self._root, exist_ok=True)
        check_writable(self._manifest)

    def scratch(self) -> Path:
        return Path(tempfile.gettempdir())

    @contextmanager
    def locked(self) -> Iterator[None]:
        self._filesystem.pipe_file(self._at(MARKER), b"")
        self._write_claim()
        try:
            for name in self._names():
                if _CLAIM.fullmatch(name) and name != self._claim:
                    self._expire(name)
            yield
        finally:
            with suppress(Exception):  # It will expire, and a failure that led here is the one to report.
                self._filesystem.rm_file(self._at(self._claim))

    def add_array(self, content: Bytes) -> str:
        draft, digest = self._at(draft_name()), hashlib.sha256()
        try:
            with self._filesystem.open(draft, "wb") as file:
                for block in chunks(content, f"Uploading the {self._kind}"):
                    self._renew()
                    digest.update(block)
                    file.write(block)
            self._filesystem.mv(draft, self._at(digest.hexdigest() + SUFFIX))
        except BaseException:
            with suppress(Exception):
                self._filesystem.rm_file(draft)
            raise
        return digest.hexdigest()

    def publish(self, manifest: bytes) -> None:
        self._renew()
        super().publish(manifest)

    def _names(self) -> list[str]:
        try:
            paths = self._filesystem.ls(self._root, detail=False)
        except FileNotFoundError:
            return []
        return [path.rstrip("/").rpartition("/")[2] for path in paths if path.rstrip("/") != self._root]

    def _remove(self, name: str) -> None:
        self._renew()
        with suppress(FileNotFoundError):
            self._filesystem.rm_file(self._at(name))

    def _expire(self, claim: str) -> None:
        with suppress(FileNotFoundError):
            renewed = self._filesystem.cat_file(self._at(claim))
            if not renewed.isdigit() or int(renewed) > time.time() - CLAIM_SECONDS:
                raise MidpathError(
                    f"Another ingest is writing {redacted(self.location)}. Run again when it is done. "
                    f"If it was killed, remove {claim} there, or wait an hour for that to expire."
                )
            self._filesystem.rm_file(self._at(claim))

    def _renew_claim(self) -> None:
        if not self._filesystem.exists(self._at(self._claim)):
            raise MidpathError(f"Another ingest took over {redacted(self.location)} while this one stalled. Run again.")
        self._write_claim()

    def _write_claim(self) -> None:
        self._filesystem.pipe_file(self._at(self._claim), b"%d" % time.time())

    def _at(self, name: str) -> str:
        return f"{self._root}/{name}"
