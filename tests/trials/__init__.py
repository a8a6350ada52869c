"""Studies with a known truth, and single runs on them. Tests make a few of these runs, and benchmarks many."""
