"""Formats made for graphs, each read as a table of edges and what it declares about them."""
