"""The cityblock cost between large grainy pictures, on which the simplex is slow."""
