"""The Euclidean and great-circle costs on a grid, as a flow that a first-order method finds."""
