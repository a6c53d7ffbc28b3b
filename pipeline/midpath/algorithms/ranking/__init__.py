"""Ranking chosen nodes. Part of every positive score is computed exactly, and only the rest is sampled."""
