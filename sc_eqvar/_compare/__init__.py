"""Comparing groups. `contrast` and `resampling` take prepared cells; all statistics below them take plain arrays."""
