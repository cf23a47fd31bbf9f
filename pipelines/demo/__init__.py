"""What `entrobeam demo` analyses."""
