"""What a value means: frozen data and checks, with no compiled code."""
