"""The report for a reader who has no Python."""
