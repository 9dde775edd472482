"""The output for a tree, whose files are decoded in a staging folder and then moved into place."""
