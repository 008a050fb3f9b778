"""Checks and repairs of soundings."""
