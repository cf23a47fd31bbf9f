"""Drift on an unbounded PCollection, with state and timers."""
