"""Many runs at once: Hydra multirun, and the co-design built on it."""
