"""The folder that keeps a graph and its samples between updates. docs/updates.md describes the format.

As in a store, arrays are named by their content, so writing them cannot harm the state that is there. The manifest then
replaces it in one step.
"""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from midpath import _events
from midpath._errors import InputError, MidpathError
from midpath.graph.csr import Arrays, Graph, raw
from midpath.storage.blob_folder import StoreFolder, store_folder
from midpath.storage.blobs import DamagedError
from midpath.storage.cache import forget
from midpath.storage.fs import filesystem_for, local_path, redacted, storage_errors
from midpath.storage.lock import locked
from midpath.storage.manifest import STATE_MANIFEST, ArrayEntry, Manifest, type_code
from midpath.storage.store import graph_from, mapped_arrays

VERSION = 1
_FORMAT = "midpath-state"
_START_AGAIN = "`midpath betweenness GRAPH --keep STATE`"


class Saved(NamedTuple):
    """A graph, more flat arrays, and `facts` that JSON can hold."""

    graph: Graph
    arrays: Arrays
    facts: dict[str, Any]


class StateFolder:
    def __init__(self, location: str) -> None:
        self._name, self._root = redacted(location), str(local_path(location) or location).rstrip("/")
        self._writer: StoreFolder | None = None
        self._downloaded: set[str] = set()

    def check_new(self) -> None:
        """Refuse a place that holds anything but a state."""
        with storage_errors(self._root, "write"):
            store_folder(self._root, "state").check()

    def write(self, saved: Saved) -> None:
        self.check_new()
        with storage_errors(self._root, "write", MidpathError):
            if (path := local_path(self._root)) is not None:
                path.mkdir(exist_ok=True)
        with self.held():
            replaced = self._text() is not None
            self.commit(saved)
        _events.note(f"Kept the graph and its samples in {self._name}{', in place of an earlier state' * replaced}.")

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other writers out, or be refused."""
        with locked(self._root, wait=False) as confirm:
            self._writer = store_folder(self._root, "state", confirm)
            try:
                yield
            finally:
                self._writer = None

    def commit(self, saved: Saved) -> None:
        assert self._writer, "a state is written only while it is held"
        with storage_errors(self._root, "write", MidpathError):
            entries = {
                name: ArrayEntry(type_code(array.dtype), array.nbytes, self._writer.add_array(raw(array)))._asdict()
                for name, array in (saved.graph.arrays | saved.arrays).items()
            }
            document = {"format": _FORMAT, "version": VERSION, "graph": saved.graph.traits, "arrays": entries}
            document |= {"facts": saved.facts}
            self._writer.publish(json.dumps(document | {"checksum": _checksum(document)}, indent=2).encode() + b"\n")
        self.sweep()

    def sweep(self) -> None:
        """Remove what earlier generations and killed updates have left."""
        assert self._writer, "a state is written only while it is held"
        try:
            with storage_errors(self._root, "tidy", MidpathError):
                digests = {entry["sha256"] for entry in self.document()["arrays"].values()}
                self._writer.sweep(digests)
                forget(self._downloaded - digests)
        except MidpathError as error:
            _events.warn(f"{error} The state is complete, and the next update tidies it.")

    def read(self) -> Saved:
        while True:
            document = self.document()
            manifest = Manifest(document["graph"], {name: ArrayEntry(**at) for name, at in document["arrays"].items()})
            try:
                arrays = mapped_arrays(manifest, self._root, False)
            except DamagedError as error:
                if self.document() == document:  # Else an update has removed these arrays meanwhile.
                    raise self._damaged(str(error)) from None
                continue
            if local_path(self._root) is None:
                self._downloaded = {entry.sha256 for entry in manifest.arrays.values()}
            # The next update removes these files, so no worker may be sent to them.
            return Saved(replace(graph_from(manifest, arrays, self._root), stored={}), arrays, document["facts"])

    def document(self) -> dict[str, Any]:
        """The manifest, checked."""
        if (text := self._text()) is None:
            raise InputError(
                f"There is no state at {self._name}: it has no {STATE_MANIFEST}. Make one with {_START_AGAIN}."
            )
        try:
            document: dict[str, Any] = json.loads(text)
            newer = document["format"] == _FORMAT and document["version"] > VERSION
            sound = newer or document.pop("checksum") == _checksum(document)
        except (ValueError, LookupError, TypeError):
            sound = False
        if not sound:
            raise self._damaged(f"{STATE_MANIFEST} is cut off or altered.")
        if newer:
            raise InputError(
                f"The state {self._name} has format version {document['version']}, and this Midpath reads up to "
                f"{VERSION}. Upgrade Midpath, or make the state again with {_START_AGAIN}."
            )
        return document

    def _text(self) -> bytes | None:
        filesystem, root = filesystem_for(self._root)
        with storage_errors(self._root):
            try:
                return bytes(filesystem.cat_file(f"{root}/{STATE_MANIFEST}"))
            except (FileNotFoundError, NotADirectoryError):
                return None

    def _damaged(self, reason: str) -> InputError:
        return InputError(f"The state {self._name} is damaged: {reason} Make it again with {_START_AGAIN}.")


def _checksum(document: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True, separators=(",", ":")).encode()).hexdigest()
