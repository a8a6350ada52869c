"""Test in a second cohort what a stored result found."""
