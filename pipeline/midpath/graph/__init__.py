"""The graph type, and how one is built from edges."""
