"""Responses over time."""
