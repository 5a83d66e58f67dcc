"""The lesson on subspace clustering, which the Learn page and the standalone HTML file both display."""
