"""NetworKit's DynApproxBetweenness on one thread: EDGES.npy EPSILON DELTA BATCH.npy…, each a list of edges to add.

It prints a line for the first run and one for each batch, so that a caller who runs out of patience has those so far.
"""

import sys
import time

import networkit
import numpy as np

path, epsilon, delta, *batches = sys.argv[1:]
networkit.setNumberOfThreads(1)
networkit.setSeed(1, True)
edges, batches = np.load(path), [np.load(batch) for batch in batches]
graph = networkit.Graph(1 + max(int(part.max()) for part in (edges, *batches)))
graph.addEdges((edges[:, 0].astype(np.uint64), edges[:, 1].astype(np.uint64)))

began = time.perf_counter()
dynamic = networkit.centrality.DynApproxBetweenness(graph, float(epsilon), float(delta), storePredecessors=False)
dynamic.run()
print(time.perf_counter() - began, flush=True)

event = networkit.dynamics.GraphEvent
for batch in batches:
    events = [event(event.EDGE_ADDITION, source, target, 1.0) for source, target in batch.tolist()]
    began = time.perf_counter()
    for source, target in batch.tolist():
        graph.addEdge(source, target)
    dynamic.updateBatch(events)
    print(time.perf_counter() - began, flush=True)
