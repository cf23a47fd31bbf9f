"""`entrobeam watch` on one machine: sources, the watermark, and state that outlives a crash."""
