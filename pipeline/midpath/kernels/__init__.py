"""Inner loops compiled by numba. The "work" that they return is their cost, in arcs scanned by a BFS."""
