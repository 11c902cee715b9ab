"""A first study for a case, as `ccopf init` writes it."""
