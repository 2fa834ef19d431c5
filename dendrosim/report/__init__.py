"""The HTML report and its figure files."""
