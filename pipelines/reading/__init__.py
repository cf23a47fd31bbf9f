"""Reading: from files and messages to columns of keys."""
