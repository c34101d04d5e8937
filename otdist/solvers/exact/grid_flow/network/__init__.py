"""The cityblock simplex for uneven and periodic axes, and for a reservoir."""
