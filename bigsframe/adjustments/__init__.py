"""The steps of a design: each maps the weights of some rows to new ones."""
