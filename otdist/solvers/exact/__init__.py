"""The exact solvers. `route.py` chooses an algorithm, and `proof/` checks what it finds."""
