"""The bytes of stored sketches."""
