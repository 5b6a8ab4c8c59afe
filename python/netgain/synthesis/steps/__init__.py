"""Ways to lower the goal on the samples."""
