"""Build a graph with its edges on disk, and write it as a store."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from midpath._errors import MidpathError
from midpath._options import IngestOptions, byte_count
from midpath.graph.content import raw
from midpath.graph.csr import Graph
from midpath.graph.workspace import Workspace
from midpath.io.load import load_graph
from midpath.io.manifest import Entry, Manifest, type_code
from midpath.io.overlap import Output, check_outputs, input_locations
from midpath.io.remote import storage_errors
from midpath.io.store_folder import StoreFolder, store_folder

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def ingest_graph(source: Any, store: str, options: IngestOptions) -> dict[str, Any]:
    """Read `source` into a store, and return the store's summary."""
    check_outputs([Output("The store", store, "store")], input_locations(source, options))
    folder = store_folder(store)
    with storage_errors(store, "write"):
        folder.check()
    scratch = folder.scratch()
    with storage_errors(scratch, "keep scratch files in", MidpathError):
        graph = load_graph(source, options, workspace=_workspace(options.memory_limit, scratch))
    with storage_errors(store, "write", MidpathError):
        manifest = _write(graph, folder)
    return {name: manifest.traits[name] for name in ("nodes", "edges", "directed", "weighted", "id_type")} | {
        "bytes": sum(entry.bytes for entry in set(manifest.arrays.values())),
        "content_hash": manifest.content_hash,
    }


def _write(graph: Graph, folder: StoreFolder) -> Manifest:
    """Arrays are named by content, so they cannot harm the store that is there. The manifest then replaces it."""
    with folder.locked():
        arrays = {
            name: Entry(type_code(array.dtype), array.nbytes, folder.add_array(raw(array)))
            for name, array in graph.arrays.items()
        }
        manifest = Manifest(graph.traits, arrays)
        folder.publish(manifest.encoded())
        folder.sweep({entry.sha256 for entry in arrays.values()})
    return manifest


def _workspace(memory_limit: str | int | None, scratch: Path) -> Workspace:
    if memory_limit is not None:
        return Workspace.within(byte_count(memory_limit, "--memory-limit"), f"--memory-limit {memory_limit}", scratch)
    memory = psutil.virtual_memory().total
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text()))
    return Workspace.within(memory, f"this machine's {memory >> 20:,}MiB of memory", scratch)
