"""The attitude and the pointing in other tools' formats."""
