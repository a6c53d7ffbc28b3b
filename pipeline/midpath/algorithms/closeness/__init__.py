"""Closeness and harmonic centrality. Both sum a *term*, d or 1/d, over the nodes that reach a node."""
