"""The record of the tasks that the worker holds and has finished."""
