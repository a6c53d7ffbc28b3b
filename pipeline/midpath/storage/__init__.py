"""What Midpath writes and opens again, on a local disk or behind a URL: stores, states, checkpoints and results."""
