"""From a user's table to floats with labels."""
