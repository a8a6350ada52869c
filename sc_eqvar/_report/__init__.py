"""The tables, figures and self-contained HTML report that the commands write."""
