"""Centrality of large graphs by sampling, each score with a proven error bound."""
