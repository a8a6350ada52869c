"""The parts of a pathway scan: its tasks, where they run, and its checkpoints."""
