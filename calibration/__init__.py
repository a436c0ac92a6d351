"""Calibrate the sensors: first guesses, bench procedures and the calibration record."""
