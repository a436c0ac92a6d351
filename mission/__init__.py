"""The typed, validated mission profile."""
