"""Block repair: plain packets first, then repair symbols that help anyone. It is for crowds."""
