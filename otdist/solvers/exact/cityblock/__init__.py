"""The exact cityblock cost, as a minimum-cost flow on the grid. See docs/exact-cityblock.md."""
