"""The check of every exact value. It imports no solver, and takes nothing from one on trust."""
