"""What differs between Celery's pool types: where a task waits, and how it is interrupted."""
