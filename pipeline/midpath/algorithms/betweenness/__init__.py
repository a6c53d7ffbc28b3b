"""Shares of shortest paths: what betweenness and percolation centrality are made of."""
