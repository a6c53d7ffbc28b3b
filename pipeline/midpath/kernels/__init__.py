"""Compiled inner loops: arrays and scalars in and out."""
