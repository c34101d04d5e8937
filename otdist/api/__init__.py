"""The public functions and classes. The heavy packages load on their first use."""
