"""Problems, strategies and their files."""
