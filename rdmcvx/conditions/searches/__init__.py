"""Searches for the violated members of families too large to list."""
