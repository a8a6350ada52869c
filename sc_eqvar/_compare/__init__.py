"""The statistics of comparing two groups' networks, on prepared cells."""
