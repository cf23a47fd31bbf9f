"""Beam transforms over the sketches."""
