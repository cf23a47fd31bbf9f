"""Results as tables, JSON objects and messages."""
