"""The cityblock cost as a minimum-cost flow on the grid. See docs/internals/exact-cityblock.md."""
