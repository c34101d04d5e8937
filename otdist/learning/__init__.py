"""The public functions for models: paired values, their gradients, a loss, and embeddings."""
