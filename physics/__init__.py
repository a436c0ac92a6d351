"""Time, rotations, orbit, field, Sun, albedo, torques and sensor models. No input or output."""
