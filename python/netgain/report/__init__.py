"""Figures, and the HTML page that holds them. Matplotlib is imported only when one is made."""
