"""What a measure returns."""

import copy
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from midpath._errors import InputError, MidpathError
from midpath.graph.buffers import to_arrow
from midpath.io.results import write_result
from midpath.kernels.arrays import Floats, Nodes

if TYPE_CHECKING:
    import pandas

# Equal scores that were added up in different orders differ in their last digits, and still share a rank.
_RANK_TOLERANCE = 1e-12


class Result:
    """A table of `node, score, lower, upper, rank`, best first, and a summary of the run."""

    def __init__(self, table: pa.Table, summary: Mapping[str, Any]) -> None:
        self._table = table
        self._summary = dict(summary)

    @property
    def summary(self) -> dict[str, Any]:
        """What was asked, what was proved, and what it took."""
        return copy.deepcopy(self._summary)

    def to_arrow(self) -> pa.Table:
        return self._table

    def to_pandas(self) -> "pandas.DataFrame":
        try:
            return self._table.to_pandas()
        except ImportError as error:
            raise MidpathError("to_pandas needs pandas. Install it with: pip install pandas") from error

    def top(self, rows: int = 10) -> pa.Table:
        """The best `rows` rows."""
        if rows < 0:
            raise InputError(f"top takes a number of rows that is at least 0, not {rows}.")
        return self._table.slice(0, rows)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a `.parquet` or `.csv` file, whole or not at all. Parquet keeps the summary in its metadata."""
        write_result(self._table, self._summary, path)

    def __len__(self) -> int:
        return len(self._table)

    def __repr__(self) -> str:
        shown = ", ".join(f"{key}={self._summary[key]!r}" for key in ("method", "guarantee", "achieved_epsilon"))
        return f"<Result: {self._summary['measure']}, {len(self):,} rows, {shown}>"


def ranked_table(
    ids: pa.Array, nodes: Nodes | None, score: Floats, lower: Floats | None, upper: Floats | None
) -> pa.Table:
    """Best first. Tied rows share the best of their ranks."""
    order = np.argsort(-score, kind="stable")
    score = score[order]
    starts_tie = np.ones(len(score), bool)
    starts_tie[1:] = score[1:] < score[:-1] * (1 - _RANK_TOLERANCE)
    rank = np.maximum.accumulate(np.arange(1, len(score) + 1) * starts_tie)
    ends = [pa.nulls(len(score), pa.float64()) if end is None else to_arrow(end[order]) for end in (lower, upper)]
    arrays = [ids.take(to_arrow(order if nodes is None else nodes[order])), to_arrow(score), *ends, to_arrow(rank)]
    return pa.Table.from_arrays(arrays, names=["node", "score", "lower", "upper", "rank"])
