"""What is derived from an attitude table: arcs, modes, pointing and errors against a truth."""
