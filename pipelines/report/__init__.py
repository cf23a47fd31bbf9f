"""Pages for --report: one file each, with no script, and nothing fetched from elsewhere."""
