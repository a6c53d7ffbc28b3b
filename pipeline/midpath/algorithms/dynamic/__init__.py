"""Betweenness that is kept current as the graph changes."""
