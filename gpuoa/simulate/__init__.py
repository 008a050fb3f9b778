"""A simulated atmosphere and sounding network, with a known truth."""
