"""Puts the pool's settings and the broker's Secrets into the app."""
