"""Sums of distances, or of their inverses: what closeness and harmonic centrality are made of."""
