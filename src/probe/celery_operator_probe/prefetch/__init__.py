"""Keeps a worker from holding tasks that another could start."""
