"""Whether the worker consumes, and what to do when it does not."""
