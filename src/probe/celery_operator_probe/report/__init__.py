"""Tells the sidecar what the worker holds and how it is doing."""
