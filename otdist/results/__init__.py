"""From a matrix to an answer: exports, neighbours, the report, plots, scikit-learn."""
