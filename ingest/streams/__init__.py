"""Dated rows of the profile's channels, from each input to one table in time order."""
