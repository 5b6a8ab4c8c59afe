"""Problems and strategies."""
