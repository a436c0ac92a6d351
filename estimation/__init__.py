"""Attitude and rate."""
