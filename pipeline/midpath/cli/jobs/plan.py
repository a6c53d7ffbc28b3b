"""What a job has left to do, and the dry run that says so."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

from midpath._options import Options, RunOptions
from midpath.cli.jobs.inputs import digest
from midpath.cli.jobs.job import Job, Step, data_files
from midpath.cli.jobs.output import MANIFEST, Entry, Output, check_folder
from midpath.cli.jobs.profile import warn_of_unknown_settings
from midpath.io.load import preview_graph
from midpath.io.remote import shown
from midpath.io.state import StateFolder


@dataclass(frozen=True)
class Plan:
    """By each step's file: the hash of all that decides it, and the result to keep or the reason to compute one."""

    keys: dict[str, str]
    kept: dict[str, Entry]
    reasons: dict[str, str]
    finished: bool


def make_plan(job: Job, hashes: Mapping[str, str], output: Output, *, force: bool) -> Plan:
    listed = {entry.name: entry for entry in output.listed()}
    keys = {step.file: _key(job, step, hashes) for step in job.steps}
    kept: dict[str, Entry] = {}
    reasons = {}
    for step in job.steps:
        name, key, earlier = step.file, keys[step.file], listed.get(step.file)
        # A step's files come from one run, so they are kept together or not at all.
        candidates = [] if force else [[listed[file] for file in step.files if file in listed], output.staged(key)]
        whole = (entries for entries in candidates if len(entries) == len(step.files))
        sound = (entries for entries in whole if all(entry.key == key and output.is_intact(entry) for entry in entries))
        if found := next(sound, None):
            kept |= {entry.name: entry for entry in found}
        elif force or earlier is None:
            reasons[name] = "forced" if force else "new"
        else:
            reasons[name] = "missing or altered" if earlier.key == key else "an input or a setting changed"
    in_place = all(entry.file == name for name, entry in kept.items())
    return Plan(keys, kept, reasons, finished=not reasons and kept == listed and in_place)


def check_places(job: Job) -> None:
    check_folder(job.output, [MANIFEST, *(file for step in job.steps for file in step.files)])
    made = set()
    for step in job.steps:
        if step.state and step.measure != "update":
            StateFolder(step.state).check_new()
            made.add(step.state)
        elif step.state and step.state not in made:
            StateFolder(step.state).document()
    if job.place.checkpoint is not None:
        check_folder(job.place.checkpoint.rstrip("/"), [MANIFEST])


def check_threads(job: Job) -> int:
    """The threads that the job would get. On a cluster this waits for workers, and checks their version."""
    from midpath.engine.executor import open_executor

    with open_executor(RunOptions(**asdict(job.place))) as executor:
        return executor.threads


def dry_run(job: Job, plan: Plan) -> str:
    """Check all that can be checked without computing, and describe the plan."""
    if any(name.startswith("distributed.") for name in job.dask_settings):
        warn_of_unknown_settings(job.dask_settings)
    graph = f"{job.graph} ({preview_graph(job.graph, job.reading)})" if job.graph else "none"
    check_places(job)
    rows = [
        ("date", str(job.date)),
        ("graph", graph),
        ("profile", job.profile or "none"),
        ("threads", f"{check_threads(job)} on {job.place.scheduler or 'this machine'}"),
        ("checkpoint", job.place.checkpoint or "none"),
        ("output", job.output),
    ]
    for step in job.steps:
        what = f"{' and '.join(step.files)}: {', '.join([step.measure, *_given(step.options)])}"
        rows.append(("keep", what) if step.file in plan.kept else ("compute", f"{what} ({plan.reasons[step.file]})"))
    lines = [f"{name:10}  {shown(value)}" for name, value in rows]
    return "\n".join([*lines, "The job is finished: a run would do nothing."] if plan.finished else lines)


def _key(job: Job, step: Step, hashes: Mapping[str, str]) -> str:
    """Inputs count by their contents, and not by where they lie."""

    def by_content(settings: dict[str, Any], options: Options) -> dict[str, Any]:
        given = {name: settings[name] for name in settings if settings[name] != getattr(type(options), name)}
        return given | {name: hashes[path] for name, path in data_files(options).items()}

    reading, settings = by_content(asdict(job.reading), job.reading), by_content(step.settings, step.options)
    graph = [hashes[job.graph], reading] if job.graph and step.needs_graph else []
    return digest([*graph, step.measure, step.file, settings, *filter(None, [step.report])])


def _given(options: Options) -> list[str]:
    values = {declared: getattr(options, declared.name) for declared in fields(options)}
    return [f"{declared.name} {value}" for declared, value in values.items() if value != declared.default]
