"""The steady state in torch: its readable statement, for any device."""
