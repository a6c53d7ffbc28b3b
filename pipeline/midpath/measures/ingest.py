"""The public function that writes a store."""

import os
from typing import Any

from midpath._options import IngestOptions
from midpath.io.ingest import ingest_graph
from midpath.measures.public import GraphLike, takes_keywords


@takes_keywords(IngestOptions)
def ingest(graph: GraphLike, store: str | os.PathLike[str], options: IngestOptions) -> dict[str, Any]:
    """Write a graph to `store`, a folder or URL that every function then opens without parsing.

    A store that is already there is replaced. Returns `nodes, edges, directed, weighted, id_type, bytes`
    and `content_hash`.
    """
    return ingest_graph(graph, os.fspath(store), options)
