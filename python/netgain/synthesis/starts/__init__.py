"""Ways to the first gains of an exchange."""
