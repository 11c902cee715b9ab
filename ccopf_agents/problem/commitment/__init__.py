"""Deciding which units run."""
