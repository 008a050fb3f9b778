"""Forecasts and diagnostics from gridded analyses."""
