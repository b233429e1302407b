"""Joins the probe's parts to a Celery worker: its signals, its consumer and its loop."""
