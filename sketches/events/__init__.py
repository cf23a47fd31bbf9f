"""From a user's values to hashed batches: keys, weights and the hash."""
