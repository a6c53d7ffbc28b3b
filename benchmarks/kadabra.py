"""NetworKit's KADABRA as a whole command: EDGES EPSILON DELTA THREADS OUTPUT.npy, on a tab-separated list."""

import json
import sys
import time

import networkit
import numpy as np

path, epsilon, delta, threads, output = sys.argv[1:]
networkit.setNumberOfThreads(int(threads))
networkit.setSeed(1, True)
graph = networkit.graphio.EdgeListReader("\t", 0, "#", continuous=True, directed=False).read(path)
graph.removeSelfLoops()
graph.removeMultiEdges()

began = time.perf_counter()
kadabra = networkit.centrality.KadabraBetweenness(graph, float(epsilon), float(delta))
kadabra.run()
seconds = time.perf_counter() - began

# It doubles undirected scores, and its ε is on the scale before that.
nodes = graph.numberOfNodes()
np.save(output, np.array(kadabra.scores()) / 2 * nodes / (nodes - 2))
print(json.dumps({"samples": kadabra.getNumberOfIterations(), "seconds": {"compute": seconds}}))
