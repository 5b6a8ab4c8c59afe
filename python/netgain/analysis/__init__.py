"""What a given strategy achieves, and what any could."""
