"""The C header: its templates, and building it for the host and for Cortex-M."""
