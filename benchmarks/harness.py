"""What the benchmarks share: timing a command, where graphs are, and printing a table."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent


class Run(NamedTuple):
    """A finished command: the JSON it printed, its wall time, and its peak resident memory."""

    report: dict[str, Any]
    seconds: float
    mebibytes: float


def parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--data",
        type=Path,
        default=HERE.parents[1] / "shared" / "data",
        help="folder with graphs/ and exact/",
    )
    parser.add_argument(
        "--work",
        type=Path,
        default=HERE.parent / "build" / "benchmarks",
        help="folder for generated graphs and reference scores, kept between runs",
    )
    return parser


def timed(*command: object) -> Run:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{' '.join(map(str, command))} failed:\n{errors.read()}")
        printed = output.read()
    return Run(json.loads(printed) if printed.startswith("{") else {}, seconds, usage.ru_maxrss / 1024)


def midpath(*arguments: object) -> Run:
    return timed(sys.executable, "-m", "midpath", *arguments)


def median_seconds(runs: Sequence[Run]) -> float:
    return statistics.median(run.seconds for run in runs)


def generated(work: Path, name: str, nodes: int, edges: int) -> Path:
    """A power-law graph, made on first use."""
    work.mkdir(parents=True, exist_ok=True)
    if not (work / name).exists():
        midpath("generate", "powerlaw", work / name, "--nodes", nodes, "--edges", edges, "--seed", 1)
    return work / name


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def against(value: float, target: float, *, at_most: bool = False, digits: str = ".1f") -> str:
    """A figure beside its target, marked if it misses."""
    met = value <= target if at_most else value >= target
    return f"{value:{digits}} ({'' if met else 'MISSES '}{'≤' if at_most else '≥'} {target:,})"
