"""What each variable means, by subject. `labelled/schema.py` joins the tables."""
