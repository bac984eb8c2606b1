"""Networks as plain arrays, and the integer laws that evaluate their weights directly."""
