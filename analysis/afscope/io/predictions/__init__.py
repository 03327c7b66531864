"""A detector's output as researchers save it: files, the role of each column, times and values."""
