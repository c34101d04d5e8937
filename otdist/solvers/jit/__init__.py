"""How otdist compiles its solvers, and keeps their machine code."""
