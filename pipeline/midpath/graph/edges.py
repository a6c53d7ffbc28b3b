"""Edges as readers hand them to the builder."""

from typing import NamedTuple

import pyarrow as pa

from midpath.kernels.arrays import Floats


class EdgeBatch(NamedTuple):
    """Some rows of an edge list, already checked: no null ids, and weights finite and positive.

    Ids are integers or strings, and the type may differ between columns and between batches: a text file
    can hold a million plain numbers before its first name. The builder finds one type for all of them.
    """

    source: pa.Array
    target: pa.Array
    weight: Floats | None = None
