"""Compute attitudes and rates from one or two samples."""
