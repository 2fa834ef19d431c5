"""What one does to a network: train it, record it, lesion it, compare it with baselines."""
