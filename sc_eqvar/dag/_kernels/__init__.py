"""Compiled code. Nothing here allocates, raises or touches a Python object."""
