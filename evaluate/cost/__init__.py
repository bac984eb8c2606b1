"""What the controller costs on its target."""
