"""Planning a job: which results are up to date, the checks before any work, and the dry run that reports both.

As in a build system, each step has a key that hashes its inputs' contents and its settings. A result is kept if it
was made under the same key and its file is intact. Inputs are hashed without parsing the graph.
"""

import hashlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, fields
from typing import Any, cast

from midpath._errors import InputError
from midpath._options import Options, RunOptions
from midpath.jobs.job import Job, Step
from midpath.jobs.output import JobOutput, ResultEntry, check_folder
from midpath.jobs.profile import warn_of_unknown_settings
from midpath.readers.files import File, locate, opened
from midpath.readers.load import preview_graph
from midpath.storage.fs import CONNECTIONS, filesystem_for, is_object_store, redacted, storage_errors
from midpath.storage.manifest import JOB, STORE, json_digest
from midpath.storage.overlap import Output, check_outputs, input_locations
from midpath.storage.state import StateFolder
from midpath.storage.store import is_store


@dataclass(frozen=True)
class Plan:
    """What a run must do. By file name: each step's key, the results to keep, and the reasons to compute the rest."""

    keys: dict[str, str]
    kept: dict[str, ResultEntry]
    reasons: dict[str, str]
    finished: bool


def make_plan(job: Job, hashes: Mapping[str, str], output: JobOutput, *, force: bool) -> Plan:
    listed = {entry.name: entry for entry in output.listed()}
    keys = {step.file: _key(job, step, hashes) for step in job.steps}
    kept: dict[str, ResultEntry] = {}
    reasons = {}
    for step in job.steps:
        name, key, earlier = step.file, keys[step.file], listed.get(step.file)
        # A step's files come from one run, so they are kept together or not at all.
        candidates = [] if force else [[listed[file] for file in step.files if file in listed], output.staged(key)]
        whole = (entries for entries in candidates if len(entries) == len(step.files))
        valid = (entries for entries in whole if all(entry.key == key and output.is_intact(entry) for entry in entries))
        if found := next(valid, None):
            kept |= {entry.name: entry for entry in found}
        elif force or earlier is None:
            reasons[name] = "forced" if force else "new"
        else:
            reasons[name] = "missing or altered" if earlier.key == key else "an input or a setting changed"
    published = all(entry.file == name for name, entry in kept.items())
    return Plan(keys, kept, reasons, finished=not reasons and kept == listed and published)


def check_destinations(job: Job) -> None:
    """Refuse a job whose output, states or checkpoint cannot be used."""
    check_folder(job.output, [JOB.file, *(file for step in job.steps for file in step.files)])
    made = set()
    for step in job.steps:
        if step.state and step.measure != "update":
            StateFolder(step.state).check_new()
            made.add(step.state)
        elif step.state and step.state not in made:
            StateFolder(step.state).document()
    if job.execution.checkpoint is not None:
        check_folder(job.execution.checkpoint.rstrip("/"), [JOB.file])


def check_threads(job: Job) -> int:
    """The threads that the job would get. On a cluster this waits for workers, and checks their version."""
    from midpath.engine.executor import open_executor

    with open_executor(RunOptions(**asdict(job.execution))) as executor:
        return executor.threads


def dry_run(job: Job, plan: Plan) -> str:
    """Check all that can be checked without computing, and describe the plan."""
    if any(name.startswith("distributed.") for name in job.dask_settings):
        warn_of_unknown_settings(job.dask_settings)
    graph = f"{job.graph} ({preview_graph(job.graph, job.reading)})" if job.graph else "none"
    check_destinations(job)
    rows = [
        ("date", str(job.date)),
        ("graph", graph),
        ("profile", job.profile or "none"),
        ("threads", f"{check_threads(job)} on {job.execution.scheduler or 'this machine'}"),
        ("checkpoint", job.execution.checkpoint or "none"),
        ("output", job.output),
    ]
    for step in job.steps:
        what = f"{' and '.join(step.files)}: {', '.join([step.measure, *_changed_options(step.options)])}"
        rows.append(("keep", what) if step.file in plan.kept else ("compute", f"{what} ({plan.reasons[step.file]})"))
    lines = [f"{name:10}  {redacted(value)}" for name, value in rows]
    return "\n".join([*lines, "The job is finished: a run would do nothing."] if plan.finished else lines)


def _key(job: Job, step: Step, hashes: Mapping[str, str]) -> str:
    """Hash all that determines a step's result. Inputs count by their contents, and not by their paths."""

    def by_content(settings: dict[str, Any], options: Options) -> dict[str, Any]:
        given = {name: settings[name] for name in settings if settings[name] != getattr(type(options), name)}
        return given | {name: hashes[path] for name, path in options.given("takes_data").items()}

    reading, settings = by_content(asdict(job.reading), job.reading), by_content(step.settings, step.options)
    graph = [hashes[job.graph], reading] if job.graph and step.needs_graph else []
    return json_digest([*graph, step.measure, step.file, settings, *filter(None, [step.report])])


def _changed_options(options: Options) -> list[str]:
    values = {declared: getattr(options, declared.name) for declared in fields(options)}
    return [f"{declared.name} {value}" for declared, value in values.items() if value != declared.default]


def input_hashes(job: Job) -> dict[str, str]:
    """A hash of each input's contents, by path."""
    return {path: _hash(path, anonymous) for path, anonymous in _input_paths(job).items()}


def check_overlap(job: Job) -> None:
    """Refuse a job that would write over an input, or among its files."""
    files = [*(file for step in job.steps for file in step.files), JOB.file]
    outputs = [Output("The output", f"{job.output}/{file}") for file in files]
    outputs += [Output("The state", step.state, "store") for step in job.steps if step.state]
    if job.execution.checkpoint:
        outputs.append(Output("The checkpoint", job.execution.checkpoint, "checkpoint"))
    try:
        check_outputs(outputs, input_locations(*_input_paths(job), job.path, job.profile))
    except InputError as error:
        raise InputError(f"{job.path}: {error}") from None


def _input_paths(job: Job) -> dict[str, bool]:
    """Each input, and whether it is read without credentials."""
    paths = dict.fromkeys(filter(None, [job.graph, *job.reading.given("takes_data").values()]), job.reading.anonymous)
    for step in job.steps:
        paths |= dict.fromkeys(
            step.options.given("takes_data").values(), step.settings.get("anonymous", job.reading.anonymous)
        )
    return paths


def _hash(path: str, anonymous: bool) -> str:
    if is_store(path, anonymous=anonymous):
        filesystem, root = filesystem_for(path, anonymous=anonymous)
        with storage_errors(f"{path}/{STORE.file}"):
            return hashlib.sha256(filesystem.cat_file(f"{root}/{STORE.file}")).hexdigest()
    files = locate(path, anonymous=anonymous)
    with ThreadPoolExecutor(CONNECTIONS) as pool:
        contents = list(pool.map(_fingerprint, files))
    # A file's name may tell its format, and the folders above it hold columns.
    names = [(file.path.rpartition("/")[2], dict(file.partition)) for file in files]
    return json_digest([names, contents])


def _fingerprint(file: File) -> str:
    """A file's SHA-256 or, to save a download, an object's size and ETag."""
    if is_object_store(file.filesystem):
        with storage_errors(file.name):
            if tag := file.filesystem.info(file.path).get("ETag"):
                return f"{file.size} {tag}"
    with opened(file) as stream:
        return hashlib.file_digest(cast(Any, stream), "sha256").hexdigest()
