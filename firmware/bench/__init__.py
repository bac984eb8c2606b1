"""What an application may change and read while the step runs. The fast path only reads it."""
