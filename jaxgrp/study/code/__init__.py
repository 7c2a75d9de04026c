"""A user's functions: loading, tracing, fingerprinting and sending them to other processes."""
