"""What differs between Celery's pool types: where a task runs, and how it is interrupted."""
