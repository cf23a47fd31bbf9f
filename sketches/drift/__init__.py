"""Drift: each window of a stream, judged against a reference and against its own history."""
