"""What the jobs return and write."""
