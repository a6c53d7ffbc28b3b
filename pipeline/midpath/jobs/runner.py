"""Running a job: read the graph once, compute what is missing, and publish it all together."""

import datetime
import importlib.metadata
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from typing import Any

import midpath
from midpath import _events
from midpath._errors import MidpathError
from midpath.jobs.job import Job, Step
from midpath.jobs.output import JobOutput, ResultEntry
from midpath.jobs.plan import Plan, check_destinations, check_overlap, check_threads, dry_run, input_hashes, make_plan
from midpath.jobs.profile import applied
from midpath.readers.load import preview_graph
from midpath.readers.nodes import ALSO_FOR_NODE_TABLES
from midpath.report import wording
from midpath.storage.checkpoint import CheckpointFolder
from midpath.storage.folder import Folder
from midpath.storage.fs import is_object_store, redacted, storage_errors
from midpath.storage.lock import locked
from midpath.storage.manifest import JOB, json_digest

_LIBRARIES = ("dask", "distributed", "numba", "numpy", "pyarrow")
# Part of the name of a job's checkpoint folders. It never changes, so that an upgrade finds the checkpoints.
_CHECKPOINT_SALT = "0.1.0"


def describe_job(job: Job, *, force: bool) -> str:
    check_overlap(job)
    with applied(job.dask_settings, on_cluster=True):
        return dry_run(job, make_plan(job, input_hashes(job), JobOutput(job.output), force=force))


def run_job(job: Job, *, force: bool) -> list[ResultEntry]:
    """Bring the job's output up to date, and return its results."""
    check_overlap(job)
    run = _Run(job)
    if not (plan := make_plan(job, run.hashes, run.output, force=force)).finished:
        if job.graph:
            preview_graph(job.graph, job.reading)
        check_destinations(job)
        with storage_errors(job.output, "write", MidpathError):
            run.output.create()
        with locked(job.output) as confirm, applied(job.dask_settings, on_cluster=job.execution.scheduler is not None):
            # Another run may have done the work while this one waited.
            if not (plan := make_plan(job, run.hashes, run.output, force=force)).finished:
                return run.finish(plan, confirm)
    _events.note(f"Nothing to do: {redacted(job.output)} is up to date. To compute it again, pass --force.")
    return list(plan.kept.values())


class _Run:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._started = _now()
        self._clock_at_start = time.perf_counter()
        self._seconds = dict.fromkeys(["hash", "load", "compute", "write"], 0.0)
        self.output = JobOutput(job.output)
        with self._timed("hash"):
            self.hashes = input_hashes(job)

    def finish(self, plan: Plan, confirm: Callable[[], None]) -> list[ResultEntry]:
        job, done = self._job, dict(plan.kept)
        for name in done:
            _events.note(f"Keeping {name} from an earlier run.")
        if missing := [step for step in job.steps if step.file not in done]:
            graph = self._load(any(step.needs_graph for step in missing))
            for step in missing:
                confirm()
                _events.note(f"Computing {step.file} ({plan.reasons[step.file]}).")
                done |= {entry.name: entry for entry in self._compute(graph, step, plan.keys[step.file])}
        entries = [done[file] for step in job.steps for file in step.files]
        self.output.publish(entries, self._facts, confirm)
        for step in job.steps:
            self._clear_checkpoints(step)
        _events.note(f"Wrote {_events.counted(len(entries), 'result')} and {JOB.file} to {redacted(job.output)}.")
        return entries

    def _load(self, needed: bool) -> "midpath.Graph | None":
        if self._job.execution.scheduler is not None:
            check_threads(self._job)  # Reading may take long, so a missing cluster is found out first.
        source = self._job.graph
        with self._timed("load"):
            graph = midpath.read_graph(source, **asdict(self._job.reading)) if needed and source else None
        with self._timed("hash"):
            for path, now in input_hashes(self._job).items():
                if now != self.hashes[path]:
                    raise MidpathError(f"{redacted(path)} changed while the job ran. Run again once it is complete.")
        return graph

    def _compute(self, graph: "midpath.Graph | None", step: Step, key: str) -> list[ResultEntry]:
        execution = asdict(self._job.execution)
        reading = {name: getattr(self._job.reading, name) for name in ALSO_FOR_NODE_TABLES}
        if folder := self._checkpoints(step):
            # Other inputs or settings lead to another folder, so a stale checkpoint is never met.
            execution["checkpoint"] = f"{folder}/{json_digest([key, _CHECKPOINT_SALT])[:16]}"
        with self._timed("compute"):
            if step.measure == "update":
                snapshot: dict[str, Any] = {"snapshot": graph} if step.needs_graph else {}
                result = midpath.update(**step.settings | snapshot, **execution)
            else:
                result = getattr(midpath, step.measure)(graph, **step.settings, **reading, **execution)
        with self._timed("write"):
            entries = self.output.stage(result, step.files, key, _without_secrets(step.settings))
        _events.note(f"{step.file}: {wording.guarantee(result.summary)} {wording.effort(result.summary)}")
        return entries

    def _checkpoints(self, step: Step) -> str | None:
        """The folder of a step's checkpoints. Its name depends on the output, so the output's lock covers it too."""
        root = self._job.execution.checkpoint
        return root and f"{root.rstrip('/')}/{step.file}-{json_digest(redacted(self._job.output))[:8]}"

    def _clear_checkpoints(self, step: Step) -> None:
        if not (location := self._checkpoints(step)):
            return
        folder = Folder(location)
        try:
            with storage_errors(location, "clear", MidpathError):
                names = folder.names()
                for name in names:
                    CheckpointFolder(folder.url(name)).clear()
                for path in () if is_object_store(folder.filesystem) else (*map(folder.path, names), folder.root):
                    with suppress(OSError):  # It does not exist, or holds something else.
                        folder.filesystem.rmdir(path)
        except MidpathError as error:
            _events.warn(f"{error} The results are complete.")

    def _facts(self) -> dict[str, Any]:
        job = self._job
        return {
            "job": job.path,
            "date": str(job.date),
            "inputs_hash": json_digest(list(self.hashes.values())),
            "inputs": [{"path": redacted(path), "hash": value} for path, value in self.hashes.items()],
            "graph": _without_secrets({"path": job.graph, **asdict(job.reading)}),
            "ran_on": _without_secrets(
                {"threads": job.execution.threads, "scheduler": job.execution.scheduler, "profile": job.profile}
            ),
            "versions": {
                "midpath": midpath.__version__,
                "python": platform.python_version(),
                **{name: importlib.metadata.version(name) for name in _LIBRARIES},
            },
            "started": self._started,
            "finished": _now(),
            "seconds": self._seconds | {"total": time.perf_counter() - self._clock_at_start},
        }

    @contextmanager
    def _timed(self, part: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[part] += time.perf_counter() - began


def _without_secrets(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name: redacted(value) if isinstance(value, str) else value for name, value in settings.items()}


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
