"""How wrong a run may be: its own estimates, and references that share no code with it."""
