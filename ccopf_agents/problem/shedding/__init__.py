"""Load shedding, whose variables come in only where prices call for them."""
