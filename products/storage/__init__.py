"""Reading and writing result files safely."""
