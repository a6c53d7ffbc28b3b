"""Time and memory of `midpath ingest`, opening a store, and reading text against NetworKit.

Needs Linux, for the memory figures, and about 8 GB in --work. An ingest is timed as a whole command;
opening and reading are timed inside Python, after the imports.
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import harness
from harness import against, header, row

MILLION = 10**6

OPEN = """
import json, sys, time
from midpath import read_graph
began = time.perf_counter()
read_graph(sys.argv[1])
print(json.dumps({"seconds": time.perf_counter() - began}))
"""
NETWORKIT = """
import json, sys, time
import networkit
began = time.perf_counter()
networkit.graphio.EdgeListReader("\\t", 0).read(sys.argv[1])
print(json.dumps({"seconds": time.perf_counter() - began}))
"""


def sparse(ids: pa.ChunkedArray) -> pa.Array:
    """Multiplying by an odd number spreads the ids over 64 bits and keeps them distinct."""
    return pa.array((ids.to_numpy().astype(np.uint64) * np.uint64(0xD1342543DE82EF95)).view(np.int64))


def strings(ids: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.binary_join_element_wise("user", ids.cast(pa.string()), "-")


def edges(work: Path, millions: int, kind: str) -> Path:
    dense = harness.generated(work, f"dense-{millions}", millions * MILLION // 10, millions * MILLION)
    folder = work / f"{kind}-{millions}"
    if not folder.exists():
        draft, renamed = Path(tempfile.mkdtemp(dir=work)), {"sparse": sparse, "string": strings}[kind]
        for part in dense.iterdir():
            table = pq.read_table(part)
            columns = {name: renamed(table[name]) for name in table.column_names}
            pq.write_table(pa.table(columns), draft / part.name, use_dictionary=False)
        draft.rename(folder)
    return folder


def ingest(graph: Path, store: Path, limit: str) -> tuple[float, float]:
    """Seconds, and the peak of unmapped memory in MiB, sampled every 10 ms."""
    shutil.rmtree(store, ignore_errors=True)
    command = [sys.executable, "-m", "midpath", "ingest", graph, store, "--memory-limit", limit]
    began, peak = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
        while process.poll() is None:
            if found := re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                peak = max(peak, int(found[1]))
            time.sleep(0.01)
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return time.perf_counter() - began, peak / 1024


def scaling(work: Path, repeats: int) -> None:
    store = work / "store"
    header("Parquet edges", "Ids", "Seconds", "Times 10M", "Peak RssAnon, MiB", "Seconds to open")
    for kind, sizes in {"dense": (10, 100), "sparse": (10, 100), "string": (10,)}.items():
        ingest(edges(work, 10, kind), store, "2GiB")  # Compiles the kernels.
        seconds = {}
        for millions in sizes:
            times, peaks = zip(
                *(ingest(edges(work, millions, kind), store, "2GiB") for _ in range(repeats)), strict=True
            )
            seconds[millions] = statistics.median(times)
            row(
                f"{millions}M",
                kind,
                f"{seconds[millions]:.2f}",
                against(seconds[millions] / seconds[10], 13, at_most=True) if millions > 10 else "",
                against(max(peaks), 2048, at_most=True, digits=".0f"),
                against(
                    harness.timed(sys.executable, "-c", OPEN, store).report["seconds"], 1, at_most=True, digits=".3f"
                ),
            )
    shutil.rmtree(store)


def text(work: Path, repeats: int) -> None:
    graph = harness.generated(work, "dense-10.txt", MILLION, 10 * MILLION)
    ours, theirs = (
        statistics.median(harness.timed(sys.executable, "-c", script, graph).report["seconds"] for _ in range(count))
        for script, count in ((OPEN, max(repeats, 3)), (NETWORKIT, repeats))
    )
    header("Text edges", "read_graph, seconds", "EdgeListReader, seconds", "Times faster")
    row("10M", f"{ours:.2f}", f"{theirs:.2f}", against(theirs / ours, 2))


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="runs of each command; the median is reported")
    arguments = parser.parse_args()
    scaling(arguments.work, arguments.repeats)
    text(arguments.work, arguments.repeats)
