"""What block repair adds to a receiver: repair symbols, and a crowd's way to report."""
