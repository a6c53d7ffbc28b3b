"""Job files: one graph, several measures, and a folder of results with a manifest."""
