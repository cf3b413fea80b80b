"""Each scenario's run() gives its figures."""
