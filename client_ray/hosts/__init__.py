"""The programs that hold a likelihood: how to read an input, call it and replay it."""
