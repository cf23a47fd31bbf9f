"""Readers and writers, whole jobs and the command line. The command line is its interface."""

__all__: list[str] = []
