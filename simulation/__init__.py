"""Scenarios, control laws and synthetic telemetry."""
