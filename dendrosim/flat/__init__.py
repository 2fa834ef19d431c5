"""Networks as flat arrays, the form that the engines take."""
