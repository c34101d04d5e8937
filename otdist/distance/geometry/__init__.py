"""The ground cost: what it takes to move one unit of mass from one pixel to another."""
