"""How work is run: on a second core, within a time limit, and with compiled code cached."""
