"""What a fit gives back besides arrays."""
