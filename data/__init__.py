"""Bundled mission profiles and scenarios."""
