"""Sinkhorn on the two separable costs, in explicit SIMD. See docs/internals/sinkhorn.md."""
