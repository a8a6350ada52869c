"""From prepared cells to each group's network."""
