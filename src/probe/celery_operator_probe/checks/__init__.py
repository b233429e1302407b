"""Finds settings that lose or repeat tasks."""
