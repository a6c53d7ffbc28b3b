"""The file that makes a folder of arrays a store. docs/store.md describes the format."""

import json
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from midpath._errors import InputError
from midpath.graph.buffers import numpy_type
from midpath.graph.csr import combined_hash, offset_type
from midpath.storage.blobs import SUFFIX, DamagedError

VERSION = 1
STORE_MANIFEST = "midpath-store.json"
# The first file that an ingest writes. It stays, and marks the folder as a store, finished or not.
MARKER = "midpath-store.lock"
# The manifest of a folder that `--keep` wrote, which holds arrays as a store does.
STATE_MANIFEST = "midpath-state.json"

_FORMAT = "midpath-store"


class ArrayEntry(NamedTuple):
    dtype: str
    bytes: int
    sha256: str

    @property
    def file(self) -> str:
        return self.sha256 + SUFFIX


@dataclass(frozen=True)
class Manifest:
    traits: dict[str, Any]
    arrays: dict[str, ArrayEntry]

    @property
    def content_hash(self) -> str:
        return combined_hash(self.traits, {name: entry.sha256 for name, entry in self.arrays.items()})

    @property
    def id_type(self) -> pa.DataType:
        return pa.type_for_alias(self.traits["id_type"])

    def encoded(self) -> bytes:
        document = {
            "format": _FORMAT,
            "version": VERSION,
            "content_hash": self.content_hash,
            "graph": self.traits,
            "arrays": {name: entry._asdict() for name, entry in self.arrays.items()},
        }
        return json.dumps(document, indent=2).encode() + b"\n"


def parse_manifest(text: bytes, store: str) -> Manifest:
    """Raises `InputError` for a newer version, and `DamagedError` for anything else that is wrong."""
    try:
        document = json.loads(text)
        if document["format"] == _FORMAT and document["version"] > VERSION:
            raise InputError(
                f"The store {store} has format version {document['version']}, and this Midpath reads up to "
                f"{VERSION}. Upgrade Midpath, or ingest the edges again."
            )
        manifest = Manifest(
            document["graph"], {name: ArrayEntry(**entry) for name, entry in document["arrays"].items()}
        )
        sound = (
            (document["format"], document["version"]) == (_FORMAT, VERSION)
            and document["content_hash"] == manifest.content_hash
            and all(re.fullmatch("[0-9a-f]{64}", entry.sha256) for entry in manifest.arrays.values())
            and {name: (entry.dtype, entry.bytes) for name, entry in manifest.arrays.items()} == _layout(manifest)
        )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise DamagedError(f"{STORE_MANIFEST} is cut off or altered.")
    return manifest


def _layout(manifest: Manifest) -> dict[str, tuple[str, int]]:
    """The type and size that each array of such a graph must have."""
    nodes, edges, directed, weighted = (manifest.traits[name] for name in ("nodes", "edges", "directed", "weighted"))
    arcs = edges if directed else 2 * edges
    rows = {"offsets": ("<i8", nodes + 1), "neighbors": ("<u4", arcs), "lengths": ("<f8", arcs * weighted)}
    sides = ("forward", "backward") if directed else ("forward",)
    items: dict[str, tuple[Any, int]] = {f"{side}_{name}": rows[name] for side in sides for name in rows}
    if pa.types.is_integer(manifest.id_type):
        items["ids"] = numpy_type(manifest.id_type), nodes
    else:
        items["ids"] = "u1", manifest.arrays["ids"].bytes
        items["id_offsets"] = offset_type(manifest.id_type), nodes + 1
    return {name: (type_code(kind), count * np.dtype(kind).itemsize) for name, (kind, count) in items.items()}


def type_code(kind: Any) -> str:
    return str(np.dtype(kind).newbyteorder("<").str)
