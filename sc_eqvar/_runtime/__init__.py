"""How work runs: compiled, and on threads."""
