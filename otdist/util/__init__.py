"""What every other package needs, and none of it knows of transport."""
