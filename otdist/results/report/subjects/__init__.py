"""What the page needs to know of a store, for each kind of product."""
