"""Ranking chosen nodes: an exact part that every positive score has some of, and a sampled rest."""
