"""Sweeps of many designs, which survive an interruption."""
