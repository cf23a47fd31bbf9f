"""The tiered sketch and its readouts."""
