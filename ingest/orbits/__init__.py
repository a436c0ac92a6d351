"""Orbit files and positions in the telemetry."""
