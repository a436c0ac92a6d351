"""Binary frames: finding them in bytes, checking them, and decoding or encoding their fields."""
