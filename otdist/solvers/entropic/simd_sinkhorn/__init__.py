"""Sinkhorn on the two separable costs, in explicit SIMD. docs/sinkhorn.md gives the method."""
