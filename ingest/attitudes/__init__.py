"""Attitude files from other tools."""
