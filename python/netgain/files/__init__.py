"""File formats, and the checks of the tables in them. Nothing here knows what a problem is."""
