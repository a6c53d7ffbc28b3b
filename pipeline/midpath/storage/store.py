"""Open a store: a graph's arrays in files, mapped without parsing."""

from dataclasses import replace

import pyarrow as pa

from midpath._errors import InputError
from midpath.graph.buffers import to_arrow
from midpath.graph.csr import STORED_CSR, Arrays, Graph, StoredArray, network_arrays, raw
from midpath.kernels.arrays import Csr, CsrGraph
from midpath.storage import cache
from midpath.storage.blob_folder import StoreFolder
from midpath.storage.blobs import SUFFIX, DamagedError
from midpath.storage.fs import filesystem_for, local_path, redacted, storage_errors
from midpath.storage.manifest import (
    MARKER,
    STATE_MANIFEST,
    STORE_MANIFEST,
    ArrayEntry,
    Manifest,
    parse_manifest,
    type_code,
)


def is_store(path: str, *, anonymous: bool = False) -> bool:
    """Whether `path` is a store, even a damaged or unfinished one, whose files must not be read as edges."""
    if (folder := local_path(path)) is not None:
        try:
            return any(_marks_a_store(file.name) for file in folder.iterdir())
        except OSError:  # It is no folder, or one that the reader of edges will complain about.
            return False
    if path.lower().startswith(("http:", "https:")) or any(sign in path for sign in "*?"):
        return False
    filesystem, root = filesystem_for(path, anonymous=anonymous)
    with storage_errors(path):
        for name in (STORE_MANIFEST, MARKER):
            try:
                filesystem.info(f"{root}/{name}")
            except (FileNotFoundError, NotADirectoryError):
                continue
            except PermissionError:  # S3's answer about a missing key, to a user who may read but not list.
                return False
            return True
    return False


def open_store(path: str, *, anonymous: bool = False) -> Graph:
    """Map a store's arrays after checking them. Those of a remote store are first copied to the host's cache."""
    root = str(local_path(path) or path).rstrip("/")
    try:
        while True:
            manifest = read_manifest(root, path, anonymous)
            try:
                graph = replace(graph_from(manifest, mapped_arrays(manifest, root, anonymous), root), inputs=(root,))
                vars(graph)["content_hash"] = manifest.content_hash  # Where `cached_property` looks first.
                return graph
            except DamagedError:
                # An ingest may have replaced the store, and removed these arrays, since the manifest was read.
                if read_manifest(root, path, anonymous) == manifest:
                    raise
    except DamagedError as error:
        raise InputError(f"The store {redacted(path)} is damaged: {error} Ingest the edges again.") from None


def _marks_a_store(name: str) -> bool:
    return name in (STORE_MANIFEST, MARKER) or (name.endswith(SUFFIX) and len(name) == 64 + len(SUFFIX))


def read_manifest(root: str, path: str, anonymous: bool) -> Manifest:
    with storage_errors(path):
        try:
            if (folder := local_path(root)) is not None:
                text = (folder / STORE_MANIFEST).read_bytes()
            else:
                filesystem, prefix = filesystem_for(root, anonymous=anonymous)
                text = filesystem.cat_file(f"{prefix}/{STORE_MANIFEST}")
        except FileNotFoundError:
            if folder is not None and (folder / STATE_MANIFEST).exists():
                raise InputError(f"{redacted(path)} is a state, not a graph. Pass it to `midpath update`.") from None
            raise InputError(
                f"The store {redacted(path)} is unfinished: it has no {STORE_MANIFEST}. "
                "Wait for its ingest to end, or ingest the edges again."
            ) from None
    return parse_manifest(text, redacted(path))


def mapped_arrays(manifest: Manifest, root: str, anonymous: bool) -> Arrays:
    digests = {entry.sha256 for entry in manifest.arrays.values()}
    arrays: Arrays = {}
    for name, entry in manifest.arrays.items():
        try:
            content = cache.fetch(entry.sha256, f"{root}/{entry.file}", entry.bytes, digests, anonymous=anonymous)
        except DamagedError as error:
            raise DamagedError(f"its array {name} in {error}") from None
        arrays[name] = content.view(entry.dtype)
    return arrays


def graph_from(manifest: Manifest, arrays: Arrays, root: str) -> Graph:
    def rows(side: str) -> Csr:
        return Csr(*(arrays[f"{side}_{name}"] for name in STORED_CSR))

    traits = manifest.traits
    forward = rows("forward")
    network = CsrGraph(forward, rows("backward") if traits["directed"] else forward, float(traits["exact_below"]))
    stored = {
        id(array): StoredArray(manifest.arrays[name].sha256, f"{root}/{manifest.arrays[name].file}")
        for name, array in network_arrays(network, traits["directed"]).items()
    }
    return Graph(traits["directed"], traits["weighted"], network, _ids(manifest, arrays), traits["decimals"], stored)


def _ids(manifest: Manifest, arrays: Arrays) -> pa.Array:
    if pa.types.is_integer(manifest.id_type):
        return to_arrow(arrays["ids"])
    buffers = [None, pa.py_buffer(arrays["id_offsets"]), pa.py_buffer(arrays["ids"])]
    return pa.Array.from_buffers(manifest.id_type, manifest.traits["nodes"], buffers)


def write_store(graph: Graph, folder: StoreFolder) -> Manifest:
    """Arrays are named by content, so they cannot harm the store that is there. The manifest then replaces it."""
    with folder.locked():
        arrays = {
            name: ArrayEntry(type_code(array.dtype), array.nbytes, folder.add_array(raw(array)))
            for name, array in graph.arrays.items()
        }
        manifest = Manifest(graph.traits, arrays)
        folder.publish(manifest.encoded())
        folder.sweep({entry.sha256 for entry in arrays.values()})
    return manifest
