"""What is sent, cut into packets: a file, a tree, a stream or a pattern."""
