"""Does what CeleryQueues ask: their definitions, and pausing."""
