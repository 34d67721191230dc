"""A design as it was declared, and the chain that is built from it."""
