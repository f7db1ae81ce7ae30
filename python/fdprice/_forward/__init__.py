"""Option chains and densities from the forward equation."""
