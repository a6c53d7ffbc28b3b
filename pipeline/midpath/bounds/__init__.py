"""Stopping rules and confidence intervals. A "risk" is a probability of failure, spent out of δ."""
