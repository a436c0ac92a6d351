"""Bytes to a clean table."""
