"""Takes a worker out of service without losing a task."""
