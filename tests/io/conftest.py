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


@pytest.fixture(scope="session")
def contents():
    """A graph as its direction, its set of ids and the weight of each arc. An undirected edge is two arcs."""

    def describe(graph):
        ids, (offsets, neighbors, lengths) = graph.ids.to_pylist(), graph.network.forward
        arcs = {
            (ids[node], ids[neighbors[arc]]): lengths[arc] / 10**graph.decimals if graph.weighted else 1
            for node in range(graph.nodes)
            for arc in range(offsets[node], offsets[node + 1])
        }
        return graph.directed, set(ids), arcs

    return describe
