"""Control laws, one module each."""
