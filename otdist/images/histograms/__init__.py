"""The option `histogram`: an image as the point set of its colours or of its values."""
