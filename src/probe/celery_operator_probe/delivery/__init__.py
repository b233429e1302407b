"""One record for each message that the worker holds, how it gets into the pool, and how it ends."""
