"""The user's modules, files and live objects, as they travel to other processes and nodes."""
