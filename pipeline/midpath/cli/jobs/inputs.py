"""A job's inputs: telling whether they changed, and checking them, without reading the graph."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, cast

from midpath._errors import InputError
from midpath.cli.jobs.job import Job, data_files
from midpath.io.edges import EdgeTable
from midpath.io.files import File, locate, opened
from midpath.io.ingest import _resolved
from midpath.io.load import _check_agreement, _open_files
from midpath.io.manifest import MANIFEST
from midpath.io.nodes import read_nodes
from midpath.io.remote import CONNECTIONS, filesystem_for, is_object_store, shown, storage_errors
from midpath.io.store import _read_manifest, is_store


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def input_hashes(job: Job) -> dict[str, str]:
    """A hash of each input's contents, by path."""
    paths = dict.fromkeys(_input_paths(job))
    return {path: _hash(path, job.reading.anonymous) for path in paths}


def check_apart(job: Job) -> None:
    """Refuse a job that would write over an input, or among its files."""
    written = [f"{job.output}/{step.file}" for step in job.steps] + list(filter(None, [job.place.checkpoint]))
    for source in _input_paths(job):
        for target in written:
            if f"{_resolved(target)}/".startswith(f"{_resolved(source)}/"):
                raise InputError(f"{job.path}: {shown(target)} would spoil the input {shown(source)}. Write elsewhere.")


def check_inputs(job: Job) -> str:
    """Check the inputs as far as their first rows tell, and say how the graph would be read."""
    if job.reading.vertices is not None:
        read_nodes(job.reading.vertices, "vertices", job.reading)
    if not is_store(job.graph, anonymous=job.reading.anonymous):
        return EdgeTable(_open_files(job.graph, job.reading).table, job.reading).describe()
    traits = _read_manifest(job.graph.rstrip("/"), job.graph, job.reading.anonymous).traits
    store = cast(Any, _Store(traits["directed"], traits["weighted"]))
    _check_agreement(store, replace(job.reading, anonymous=False), "Pass it to `midpath ingest` instead.")
    return f"store, {traits['nodes']:,} nodes, {traits['edges']:,} edges"


@dataclass(frozen=True)
class _Store:
    """Stands in for a store's graph, which to open would copy it to this host."""

    directed: bool
    weighted: bool

    def __repr__(self) -> str:
        return "the store"


def _input_paths(job: Job) -> list[str]:
    groups = [job.reading, *(step.options for step in job.steps)]
    return [job.graph, *(path for group in groups for path in data_files(group).values())]


def _hash(path: str, anonymous: bool) -> str:
    if is_store(path, anonymous=anonymous):
        filesystem, root = filesystem_for(path, anonymous=anonymous)
        with storage_errors(f"{path}/{MANIFEST}"):
            return hashlib.sha256(filesystem.cat_file(f"{root}/{MANIFEST}")).hexdigest()
    files = locate(path, anonymous=anonymous)
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        contents = list(pool.map(_content_mark, files))
    # A file's name may tell its format, and the folders above it hold columns.
    names = [(file.path.rpartition("/")[2], dict(file.partition)) for file in files]
    return digest([names, contents])


def _content_mark(file: File) -> str:
    """An object's ETag changes with its contents, and saves a download."""
    if is_object_store(file.filesystem):
        with storage_errors(file.name):
            if tag := file.filesystem.info(file.path).get("ETag"):
                return f"{file.size} {tag}"
    with opened(file) as stream:
        return hashlib.file_digest(cast(Any, stream), "sha256").hexdigest()
