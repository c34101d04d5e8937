"""The iterations, one module a method. Numbers of algorithms are those of the paper."""
