"""What sun sensors and solar panels show with no attitude, no orbit and no date."""
