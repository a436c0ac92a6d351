"""Estimate the attitude and the rate."""
