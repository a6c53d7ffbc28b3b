"""Outputs that appear whole or not at all, on a local disk or behind an fsspec URL.

An output is written under a hidden name beside its place and then renamed. For a URL it is first finished
in the local temporary folder, because closing a remote file publishes it even after a failure. An object
store needs no renaming: an upload appears there only once it is complete.
"""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from midpath._errors import InputError, MidpathError
from midpath.storage.fs import Location, failure_reason, filesystem_for, is_object_store, protocols, redacted

_TAKEN = "it exists and is not an empty folder. Remove it or choose another name"
_NO_FILE = "a folder or device has that name. Choose another"


def check_writable(path: Location, *, folder: bool = False) -> None:
    """Raise `InputError` unless a file, or a new folder, can be published at `path`. Leaves nothing."""
    place = _place(path)
    try:
        obstacle = place.obstacle(folder)
    except Exception as error:  # Each remote filesystem has its own exceptions.
        obstacle = failure_reason(error, path)
    if obstacle:
        raise InputError(f"Cannot write {redacted(path)}: {obstacle}.")


@contextmanager
def atomic_file(path: Location) -> Iterator[BinaryIO]:
    """A file that replaces `path` if the block succeeds. Otherwise `path` stays as it was."""
    with _published(path) as draft, draft.open("xb") as file:
        yield file


@contextmanager
def atomic_folder(path: Location) -> Iterator[Path]:
    """A local folder to fill with files, which becomes `path` if the block succeeds.

    `path` must be absent or empty. An object store cannot rename, so there the finished files arrive one by
    one, and are taken back if that fails.
    """
    with _published(path) as draft:
        draft.mkdir()
        yield draft


def suffix(path: Location) -> str:
    """The last suffix of a path or URL, in lower case."""
    return Path(redacted(path)).suffix.lower()


@contextmanager
def _published(path: Location) -> Iterator[Path]:
    try:
        with _place(path).draft() as draft:
            yield draft
    except OSError as error:
        raise _failure(path, error) from error


class _Local:
    def __init__(self, path: Location) -> None:
        self._target = Path(path).expanduser().resolve()  # Write through a symbolic link, not over it.

    def obstacle(self, folder: bool) -> str | None:
        target = self._target
        if not target.parent.is_dir():
            return f"there is no folder {target.parent}. Create it first"
        if target.exists():
            if folder and (not target.is_dir() or any(target.iterdir())):
                return _TAKEN
            if not folder and not target.is_file():
                return _NO_FILE
            if not os.access(target, os.W_OK):
                return "it is read-only. Change its permissions or choose another name"
        probe = target.with_name(draft_name())
        probe.touch(exist_ok=False)
        probe.unlink()
        return None

    @contextmanager
    def draft(self) -> Iterator[Path]:
        draft = self._target.with_name(draft_name())
        try:
            yield draft
            for written in draft.iterdir() if draft.is_dir() else [draft]:
                _sync(written)
            draft.replace(self._target)  # This refuses a folder that has been filled meanwhile.
            with suppress(OSError):  # The output is in place, even if its folder cannot be synced.
                _sync(self._target.parent)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            draft.unlink(missing_ok=True)


class _Remote:
    def __init__(self, url: str, filesystem: Any, target: str) -> None:
        self._url, self._filesystem, self._target = url, filesystem, target.rstrip("/")
        self._hidden = f"{self._target.rpartition('/')[0] or self._target}/{draft_name()}"

    def obstacle(self, folder: bool) -> str | None:
        if folder and self._filesystem.find(self._target):
            return _TAKEN
        if not folder and self._filesystem.isdir(self._target):
            return _NO_FILE
        self._filesystem.pipe_file(self._hidden, b"")
        self._discard(self._hidden)  # Leave to write need not include leave to delete.
        return None

    @contextmanager
    def draft(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="midpath-") as scratch:
            draft = Path(scratch, "draft")
            yield draft
            try:
                if draft.is_dir():
                    self._upload_folder(draft)
                else:
                    self._upload(draft, self._target)
            except Exception as error:
                raise _failure(self._url, error) from error

    def _upload(self, file: Path, target: str) -> None:
        if is_object_store(self._filesystem):
            self._filesystem.put_file(str(file), target)
            return
        try:
            self._filesystem.put_file(str(file), self._hidden)
            self._filesystem.mv(self._hidden, target)
        except BaseException:
            self._discard(self._hidden)
            raise

    def _upload_folder(self, draft: Path) -> None:
        if self._filesystem.find(self._target):
            raise FileExistsError(_TAKEN)
        if not is_object_store(self._filesystem):  # There it would create a bucket.
            self._filesystem.makedirs(self._target, exist_ok=True)
        targets = {file: f"{self._target}/{file.name}" for file in sorted(draft.iterdir())}
        try:
            for file, target in targets.items():
                self._upload(file, target)
        except BaseException:
            for target in targets.values():
                self._discard(target)
            raise

    def _discard(self, path: str) -> None:
        with suppress(Exception):  # The failure that led here is the one to report.
            self._filesystem.rm_file(path)


def _place(path: Location) -> _Local | _Remote:
    name = os.fspath(path)
    if "://" not in name:
        return _Local(name)
    filesystem, target = filesystem_for(name)
    return _Local(target) if "file" in protocols(filesystem) else _Remote(name, filesystem, target)


def draft_name() -> str:
    return f".midpath-{secrets.token_hex(8)}.tmp"


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_WRONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _failure(path: Location, error: Exception) -> MidpathError:
    return MidpathError(f"Could not write {redacted(path)}: {failure_reason(error, path)}.")
