"""A checkpoint's files: arrays in files named by their content, and a manifest that is replaced last."""

import hashlib
import io
import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from midpath._errors import InputError, MidpathError
from midpath.storage.atomic import atomic_file, check_writable
from midpath.storage.fs import filesystem_for, is_object_store, redacted, storage_errors

FORMAT = "midpath-checkpoint"
FORMAT_VERSION = 1
MANIFEST = "checkpoint.json"
_ARRAYS = re.compile(r"sums-[0-9a-f]{64}\.npz")


class CheckpointFolder:
    def __init__(self, location: str) -> None:
        self.name = redacted(location)
        self._location = location.rstrip("/")
        self._filesystem, self._path = filesystem_for(location)

    def prepare(self) -> None:
        """Make the folder, and raise `InputError` unless it can be written."""
        if not is_object_store(self._filesystem):
            with storage_errors(self._location, "make the checkpoint folder"):
                self._filesystem.makedirs(self._path, exist_ok=True)
        check_writable(f"{self._location}/{MANIFEST}")

    def read_manifest(self) -> dict[str, Any] | None:
        if (text := self._read(MANIFEST)) is None:
            return None
        try:
            manifest = json.loads(text)
            version = int(manifest["format_version"]) if manifest["format"] == FORMAT else None
        except (ValueError, TypeError, KeyError):
            version = None
        if version is not None and version > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint {self.name} has format version {version}, and this Midpath reads up to "
                f"{FORMAT_VERSION}. Upgrade Midpath, or choose another --checkpoint."
            )
        if version is None or manifest.pop("checksum", None) != _checksum(manifest):
            raise InputError(f"{self.name}/{MANIFEST} is damaged, or not Midpath's. Choose another --checkpoint.")
        return dict(manifest)

    def write_manifest(self, content: Mapping[str, Any], files: Collection[str]) -> None:
        """Replace the manifest, and then remove the array files that are not among `files`."""
        manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, **content}
        with atomic_file(f"{self._location}/{MANIFEST}") as file:
            file.write(json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1).encode())
        self._remove_arrays(keep=files)

    def write_arrays(self, arrays: Mapping[str, NDArray[Any]]) -> str:
        np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
        name = _name_of(content.getbuffer())
        with atomic_file(f"{self._location}/{name}") as file:
            file.write(content.getbuffer())
        return name

    def read_arrays(self, name: str) -> dict[str, NDArray[Any]] | None:
        """The arrays, unless their file is missing or damaged."""
        content = self._read(name) if _ARRAYS.fullmatch(name) else None
        if content is None or _name_of(content) != name:
            return None
        return dict(np.load(io.BytesIO(content), allow_pickle=False))

    def clear(self) -> None:
        """Remove the checkpoint, and nothing else that is in the folder."""
        with storage_errors(self._location, "clear", MidpathError), suppress(FileNotFoundError):
            self._filesystem.rm_file(f"{self._path}/{MANIFEST}")
        self._remove_arrays(keep=())

    def _read(self, name: str) -> bytes | None:
        with storage_errors(f"{self._location}/{name}", "read", MidpathError):
            try:
                return bytes(self._filesystem.cat_file(f"{self._path}/{name}"))
            except FileNotFoundError:
                return None

    def _remove_arrays(self, keep: Collection[str]) -> None:
        with storage_errors(self._location, "tidy", MidpathError), suppress(FileNotFoundError):
            for path in self._filesystem.ls(self._path, detail=False):
                if _ARRAYS.fullmatch(name := PurePosixPath(path).name) and name not in keep:
                    self._filesystem.rm_file(path)


def _name_of(content: bytes | memoryview) -> str:
    return f"sums-{hashlib.sha256(content).hexdigest()}.npz"


def _checksum(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
