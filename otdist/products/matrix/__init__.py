"""The distance matrix: a cell for each pair, and a summary of them."""
