"""Redis, also over TLS and through Sentinel."""
