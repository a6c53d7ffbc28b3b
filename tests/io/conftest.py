from functools import partial

import pytest

from midpath._options import ReadOptions
from midpath.io.edges import EdgeTable, is_edge_header
from midpath.io.formats import open_table


@pytest.fixture(scope="session")
def read_rows():
    """Reads a source to (source, target) or (source, target, weight) rows, as the builder gets them."""

    def read(source, /, **given):
        options = ReadOptions(**given)
        edges = EdgeTable(open_table(str(source), options, partial(is_edge_header, options)), options)
        rows = []
        for batch in edges.batches():
            weights = [] if batch.weight is None else [batch.weight.tolist()]
            rows += zip(batch.source.to_pylist(), batch.target.to_pylist(), *weights, strict=True)
        return rows

    return read


@pytest.fixture
def written(tmp_path):
    def write(content, name="edges.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
