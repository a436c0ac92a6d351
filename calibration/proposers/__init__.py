"""Proposers suggest candidates and decide nothing: starts for the motion, and changes to the profile."""
