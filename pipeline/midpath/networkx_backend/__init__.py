"""The backend behind `networkx.betweenness_centrality(G, backend="midpath")` and its kin."""
