"""The sphere, grids, finite differences and thermodynamics."""
