"""The cable at steady state: its voltages for constant rates, and their gradients."""
