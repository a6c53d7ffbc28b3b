"""A job's inputs: telling whether they changed, without reading the graph."""

import hashlib
import json
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

from midpath._errors import InputError
from midpath.cli.jobs.job import Job, data_files
from midpath.io.files import File, locate, opened
from midpath.io.manifest import MANIFEST
from midpath.io.overlap import Output, check_outputs, input_locations
from midpath.io.remote import CONNECTIONS, filesystem_for, is_object_store, storage_errors
from midpath.io.store import is_store


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def input_hashes(job: Job) -> dict[str, str]:
    """A hash of each input's contents, by path."""
    return {path: _hash(path, anonymous) for path, anonymous in _input_paths(job).items()}


def check_apart(job: Job) -> None:
    """Refuse a job that would write over an input, or among its files."""
    files = [*(file for step in job.steps for file in step.files), "manifest.json"]
    outputs = [Output("The output", f"{job.output}/{file}") for file in files]
    outputs += [Output("The state", step.state, "store") for step in job.steps if step.state]
    if job.place.checkpoint:
        outputs.append(Output("The checkpoint", job.place.checkpoint, "checkpoint"))
    try:
        check_outputs(outputs, input_locations(*_input_paths(job), job.path, job.profile))
    except InputError as error:
        raise InputError(f"{job.path}: {error}") from None


def _input_paths(job: Job) -> dict[str, bool]:
    """Each input, and whether it is read without credentials."""
    paths = dict.fromkeys(filter(None, [job.graph, *data_files(job.reading).values()]), job.reading.anonymous)
    for step in job.steps:
        paths |= dict.fromkeys(data_files(step.options).values(), step.settings.get("anonymous", job.reading.anonymous))
    return paths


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
