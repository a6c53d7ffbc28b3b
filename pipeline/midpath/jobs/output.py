"""A job's output folder, in which the manifest always lists whole files that belong together.

Each result is first staged under a name that is never used twice. Once all are there they take their own
names, and the manifest is written. While a rerun replaces the files that an earlier manifest lists, a manifest
that lists the staged files stands in for it.
"""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from midpath import _events
from midpath._errors import InputError, MidpathError
from midpath.storage.atomic import atomic_file, check_writable
from midpath.storage.fs import filesystem_for, is_object_store, local_path, redacted, storage_errors

FORMAT = "midpath-job"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"
STAGING = ".midpath-staged"

if TYPE_CHECKING:
    from midpath.api.result import Result


@dataclass(frozen=True)
class ResultEntry:
    """A result. `file` is where it lies in the folder, and `key` a hash of the inputs and settings that made it."""

    name: str
    file: str
    bytes: int
    sha256: str
    key: str
    settings: dict[str, Any]
    summary: dict[str, Any]


def check_folder(location: str, names: Sequence[str]) -> None:
    """Raise `InputError` unless these files can be written in a folder that need not exist yet. Leaves nothing."""
    if (path := local_path(location)) is not None and not path.is_dir():
        first_missing = next(folder for folder in (path, *path.parents) if folder.parent.exists())
        check_writable(first_missing, folder=True)
        return
    for name in names:
        check_writable(f"{location}/{name}")


class JobOutput:
    def __init__(self, location: str) -> None:
        self._location = location
        self._filesystem, self._root = filesystem_for(location)

    def create(self, folder: str = "") -> None:
        if not is_object_store(self._filesystem):  # There it would create a misspelt bucket.
            with storage_errors(self._location, "write", MidpathError):
                self._filesystem.makedirs(f"{self._root}/{folder}", exist_ok=True)

    def listed(self) -> list[ResultEntry]:
        """The results in the manifest, if there is a sound one."""
        return self._entries(MANIFEST)

    def staged(self, key: str) -> list[ResultEntry]:
        """The result that an unfinished run left for `key`, if any."""
        return self._entries(f"{STAGING}/{key}.json")

    def is_intact(self, entry: ResultEntry) -> bool:
        with storage_errors(f"{self._location}/{entry.file}", "read", MidpathError):
            try:
                return self._measured(entry.file) == (entry.bytes, entry.sha256)
            except (FileNotFoundError, IsADirectoryError):
                return False

    def stage(self, result: "Result", names: Sequence[str], key: str, settings: dict[str, Any]) -> list[ResultEntry]:
        """`names` are those of the result's table, of its pairs if it has them, and of its report if any."""
        self.create(STAGING)
        entries = []
        pairs = [] if result.pairs is None else [result.write_pairs]
        for name, write in zip(names, (result.write, *pairs, result.write_report), strict=False):
            file = f"{STAGING}/{secrets.token_hex(8)}{Path(name).suffix}"
            try:
                write(f"{self._location}/{file}")
            except InputError as error:  # The folder passed its check, so it is the storage that has failed.
                raise MidpathError(str(error)) from None
            with storage_errors(f"{self._location}/{file}", "read back", MidpathError):
                entries.append(ResultEntry(name, file, *self._measured(file), key, settings, result.summary))
        self._write(f"{STAGING}/{key}.json", {}, entries)
        return entries

    def publish(
        self, entries: Sequence[ResultEntry], facts: Callable[[], Mapping[str, Any]], confirm: Callable[[], None]
    ) -> None:
        """Give the staged results their names, and write the manifest. `confirm` raises if the lock was lost."""
        with storage_errors(self._location, "write", MidpathError):
            if self._filesystem.exists(f"{self._root}/{MANIFEST}"):
                confirm()
                self._write(MANIFEST, facts(), entries)
            for entry in entries:
                if entry.file != entry.name:
                    confirm()
                    self._copy(entry.file, entry.name)
            confirm()
            self._write(MANIFEST, facts(), [replace(entry, file=entry.name) for entry in entries])
            with suppress(FileNotFoundError):
                self._filesystem.rm(f"{self._root}/{STAGING}", recursive=True)

    def _copy(self, staged: str, name: str) -> None:
        """Replace `name`, whole or not at all, and where possible with no bytes passing through here."""
        if is_object_store(self._filesystem):
            self._filesystem.cp_file(f"{self._root}/{staged}", f"{self._root}/{name}")
            return
        if (folder := local_path(self._location)) is not None:
            with suppress(OSError):  # Not every filesystem has hard links.
                os.link(folder / staged, link := folder / STAGING / secrets.token_hex(8))
                link.replace(folder / name)
                return
        with (
            self._filesystem.open(f"{self._root}/{staged}", "rb") as source,
            atomic_file(f"{self._location}/{name}") as target,
        ):
            shutil.copyfileobj(source, target)

    def _measured(self, file: str) -> tuple[int, str]:
        with self._filesystem.open(f"{self._root}/{file}", "rb") as stream:
            checksum = hashlib.file_digest(stream, "sha256").hexdigest()
            return stream.tell(), checksum

    def _write(self, name: str, facts: Mapping[str, Any], entries: Sequence[ResultEntry]) -> None:
        document = {"format": FORMAT, "format_version": FORMAT_VERSION, **facts, "results": list(map(asdict, entries))}
        with atomic_file(f"{self._location}/{name}") as file:
            file.write(json.dumps(document | {"checksum": digest(document)}, indent=2).encode() + b"\n")

    def _entries(self, name: str) -> list[ResultEntry]:
        location = redacted(f"{self._location}/{name}")
        with storage_errors(location, "read", MidpathError):
            try:
                text = self._filesystem.cat_file(f"{self._root}/{name}")
            except (FileNotFoundError, NotADirectoryError):
                return []
        with suppress(json.JSONDecodeError, UnicodeError, KeyError, TypeError):
            document = json.loads(text)
            if not isinstance(document, dict) or document.get("format") != FORMAT:
                raise InputError(f"{location} is not a Midpath job's, and would be lost. Choose another output.")
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{location} has format version {document['format_version']}, and this Midpath reads up to "
                    f"{FORMAT_VERSION}. Upgrade Midpath, or choose another output."
                )
            if document.pop("checksum") == digest(document):
                return [ResultEntry(**entry) for entry in document["results"]]
        _events.warn(f"{location} is cut off or altered, and counts for nothing.")
        return []


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
