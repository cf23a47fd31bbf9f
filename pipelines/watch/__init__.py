"""`entrobeam watch` on one machine: live sources, the watermark, and state that survives a crash."""
