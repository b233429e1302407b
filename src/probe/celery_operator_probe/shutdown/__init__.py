"""Hears that the worker must go, and keeps the deadline. policies/drain.py does the draining."""
