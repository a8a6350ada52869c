"""Find the genes by name, and choose among them."""
