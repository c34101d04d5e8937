"""Entropic solvers, after Lin, Ho and Jordan (2022), with proven bounds on the exact optimum."""
