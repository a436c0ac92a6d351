"""Sensor parameters: first guesses, bench procedures and the calibration record."""
