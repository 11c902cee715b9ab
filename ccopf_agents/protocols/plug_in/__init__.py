"""Protocols that other packages add. `data` and `contract` hold the names promised to them."""
