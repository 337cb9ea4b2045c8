"""The commands that fit nothing: `inspect` and `weights`."""
