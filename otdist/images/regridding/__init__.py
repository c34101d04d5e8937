"""Bringing images onto one rectilinear grid, by the areas in which their cells overlap."""
