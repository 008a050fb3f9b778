"""The analysis methods."""
