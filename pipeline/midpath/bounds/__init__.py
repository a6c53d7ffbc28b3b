"""Stopping rules and intervals: numpy in, numpy out."""
