"""What a converter is put through: a spec's scenarios, and the standard trials."""
