"""Arrays with named dimensions, and what each name means."""
