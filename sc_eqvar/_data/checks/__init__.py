"""Signs that the input is not what it passes for. `labels.py` and `values.py` each end in a table of checks."""
