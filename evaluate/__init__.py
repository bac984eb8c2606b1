"""Certificates, closed-loop evidence, and the verdict on a controller."""
