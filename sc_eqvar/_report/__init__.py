"""The self-contained HTML report, with the tables and figures that the commands save beside it."""
