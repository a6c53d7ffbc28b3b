"""All that updating needs, and its flat form for storage."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from midpath.graph.content import raw
from midpath.graph.csr import Graph
from midpath.io.state import Saved
from midpath.kernels.arrays import Nodes
from midpath.measures.dynamic.kept import Kept

PILOT, SAMPLING = STREAMS = "pilot", "sampling"
_NAMES_KEPT = 1000


class Settings(NamedTuple):
    """What the first run chose. `reading` has the options that named the graph's columns and raised its weights."""

    method: str
    epsilon: float
    delta: float
    scale: str
    seed: int
    reading: dict[str, Any]

    @property
    def columns(self) -> int:
        return 6 if self.method == "abra" else 2

    def nothing_kept(self) -> dict[str, Kept]:
        return dict.fromkeys(STREAMS, Kept.empty(self.columns))


class History(NamedTuple):
    """How many batches were applied, the digest of the last, and the name and digest of the latest that had names."""

    generation: int = 0
    last: str | None = None
    named: tuple[tuple[str, str], ...] = ()

    def after(self, digest: str, name: str | None) -> "History":
        named = self.named if name is None else (*self.named, (name, digest))[-_NAMES_KEPT:]
        return History(self.generation + 1, digest, named)


@dataclass(frozen=True, eq=False)
class State:
    graph: Graph
    settings: Settings
    seats: Nodes
    kept: dict[str, Kept]
    history: History = field(default_factory=History)
    # False if the sums were found on other lengths than those that this version searches, and must be drawn again.
    fits_its_lengths: bool = True

    def saved(self) -> Saved:
        arrays = {
            f"{stream}_{name}": array.ravel()
            for stream in STREAMS
            for name, array in self.kept[stream]._asdict().items()
        }
        facts: dict[str, Any] = {"settings": self.settings._asdict(), "history": self.history._asdict()}
        if digest := _lengths_digest(self.graph):
            facts["lengths"] = digest
        return Saved(self.graph, arrays | {"seats": self.seats}, facts)

    @classmethod
    def of(cls, saved: Saved) -> "State":
        settings, history = Settings(**saved.facts["settings"]), History(**saved.facts["history"])
        kept = {}
        for stream in STREAMS:
            flat = Kept(*(saved.arrays[f"{stream}_{name}"] for name in Kept._fields))
            kept[stream] = flat._replace(values=flat.values.reshape(-1, settings.columns))
        history = history._replace(named=tuple((name, digest) for name, digest in history.named))
        fits = saved.facts.get("lengths") == _lengths_digest(saved.graph)
        return cls(saved.graph, settings, saved.arrays["seats"], kept, history, fits)


def _lengths_digest(graph: Graph) -> str | None:
    """The SHA-256 of the lengths that are searched, or None if they are the graph's own."""
    network = graph.whole_lengths.network
    return None if network is graph.network else hashlib.sha256(raw(network.forward.lengths).data).hexdigest()
