"""Each broker's primitives: fetch, requeue, publish, renew and record. Policies are elsewhere."""
