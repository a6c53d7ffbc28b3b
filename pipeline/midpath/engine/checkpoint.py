"""Checkpoints: a record of every round's sums.

No rule or measure saves any state. They depend on the sums alone, so a resumed run starts from the top, is
handed the recorded rounds as it asks for them, and arrives where the last run stopped with the same bits.
"""

import hashlib
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from midpath import _events
from midpath._errors import InputError, MidpathError
from midpath._version import __version__
from midpath.bounds.rule import Sums
from midpath.engine.sampler import Sampler
from midpath.engine.schedule import PairwiseSum
from midpath.kernels.arrays import Csr
from midpath.storage.checkpoint import CheckpointFolder


@dataclass
class Round:
    """The samples `start` to `stop` of a phase, and the sums of the batches drawn so far."""

    phase: str
    sampler: str
    start: int
    stop: int
    batch_size: int
    tree: PairwiseSum = field(default_factory=PairwiseSum)

    @property
    def name(self) -> dict[str, Any]:
        return {"phase": self.phase, "sampler": self.sampler, "start": self.start, "stop": self.stop}

    @property
    def left(self) -> int:
        return self.stop - self.start - self.tree.count


class Checkpoint:
    """The checkpoint of a run that has none: it records nothing."""

    def require(self, name: str, value: Any) -> None:
        """Refuse to resume a run in which the setting `name` had another value. None stands for its default."""

    def keep(self, name: str, value: Any) -> Any:
        """`value` in a new run, and what it was then in a resumed one: for whatever is not derived from sums."""
        return value

    def identify(self, sampler: Sampler) -> str:
        """A name that tells samplers with different sums apart."""
        return ""

    def resume(self, wanted: Round) -> Round:
        """Move on to the next round. Return it with as much as was recorded of it."""
        return wanted

    def save(self, current: Round, *, only_if_due: bool = False) -> None:
        """Record the current round. If the storage fails, the run goes on and the next save makes up for it."""


class SavedCheckpoint(Checkpoint):
    def __init__(self, location: str, interval: float) -> None:
        self._folder = CheckpointFolder(location)
        self._folder.prepare()
        found = self._folder.read_manifest() or {}
        self._settings: dict[str, Any] = found.get("settings", {})
        self._choices: dict[str, Any] = found.get("choices", {})
        self._rounds: list[dict[str, Any]] = found.get("rounds", [])
        self._resuming = bool(found)
        self._place = -1
        # The current round's samples that need no saving, and the finished rounds that could not be saved.
        self._safe_count = 0
        self._backlog: dict[int, Round] = {}
        self._files: WeakKeyDictionary[Sums, str] = WeakKeyDictionary()
        self._identities: WeakKeyDictionary[Sampler, str] = WeakKeyDictionary()
        self._interval = interval
        self._due = time.monotonic() + interval

    def require(self, name: str, value: Any) -> None:
        if self._resuming and (saved := self._settings.get(name)) != value:
            raise InputError(
                f"The checkpoint {self._folder.name} belongs to another run: {name} was {_spelt(saved)} there, "
                f"and is {_spelt(value)} now. Repeat that run's command, or choose another --checkpoint."
            )
        self._settings[name] = value

    def keep(self, name: str, value: Any) -> Any:
        return self._choices.setdefault(name, value)

    def identify(self, sampler: Sampler) -> str:
        if sampler not in self._identities:
            digest = hashlib.sha256()
            for part in _contents(sampler):
                digest.update(part)
            self._identities[sampler] = f"{sampler.stored_name} {digest.hexdigest()[:16]}"
        return self._identities[sampler]

    def resume(self, wanted: Round) -> Round:
        self._place += 1
        if not self._place and self._rounds:
            saved = sum(part["count"] for record in self._rounds for part in record["sums"])
            _events.note(f"Resuming from {self._folder.name}, which holds {_events.counted(saved, 'sample')}.")
        if self._place < len(self._rounds):
            record = self._rounds[self._place]
            if wanted.name.items() <= record.items() and (tree := self._load(record)):
                wanted = Round(**wanted.name, batch_size=record["batch_size"], tree=tree)
            else:
                _events.warn(f"The checkpoint cannot be used from round {self._place + 1} on. Drawing the rest again.")
                del self._rounds[self._place :]
        self._safe_count = wanted.tree.count
        return wanted

    def save(self, current: Round, *, only_if_due: bool = False) -> None:
        if current.tree.count == self._safe_count or (only_if_due and time.monotonic() < self._due):
            return
        self._backlog[self._place] = current
        try:
            for place, unsaved in self._backlog.items():
                self._rounds[place:] = [self._record(unsaved)]
            files = {part["file"] for record in self._rounds for part in record["sums"]}
            content = {"settings": self._settings, "choices": self._choices, "rounds": self._rounds}
            self._folder.write_manifest({"version": __version__, **content}, files)
        except MidpathError as error:
            _events.warn(f"{error} The checkpoint stays as it was, and the run goes on.")
        else:
            self._backlog.clear()
            self._safe_count = current.tree.count
        self._due = time.monotonic() + self._interval

    def _record(self, drawn: Round) -> dict[str, Any]:
        parts = []
        for batches, sums in drawn.tree.subtrees:
            if sums not in self._files:
                arrays = {"values": sums.values} | ({} if sums.index is None else {"index": sums.index})
                self._files[sums] = self._folder.write_arrays(arrays)
            counts = {"batches": batches, "scores": sums.n_scores, "count": sums.count, "work": sums.work}
            parts.append(counts | {"file": self._files[sums]})
        return drawn.name | {"batch_size": drawn.batch_size, "sums": parts}

    def _load(self, record: Mapping[str, Any]) -> PairwiseSum | None:
        tree = PairwiseSum()
        for part in record["sums"]:
            if (arrays := self._folder.read_arrays(part["file"])) is None:
                _events.warn(f"{self._folder.name}/{part['file']} is missing or damaged.")
                return None
            sums = Sums(part["scores"], part["count"], part["work"], arrays.get("index"), arrays["values"])
            self._files[sums] = part["file"]
            tree.subtrees.append((part["batches"], sums))
        return tree


def _contents(value: Any) -> Iterator[bytes | memoryview]:
    """All that a sampler holds but the graph. Another version may choose other pivots, say, from the same sums."""
    if isinstance(value, np.ndarray):
        yield np.ascontiguousarray(value).data
    elif is_dataclass(value) or (isinstance(value, tuple) and not isinstance(value, Csr)):
        for part in value if isinstance(value, tuple) else [getattr(value, known.name) for known in fields(value)]:
            yield from _contents(part)
    elif not isinstance(value, Csr):
        yield cloudpickle.dumps(value) if callable(value) else str(value).encode()


def _spelt(value: Any) -> str:
    return "the default" if value is None else str(value)
