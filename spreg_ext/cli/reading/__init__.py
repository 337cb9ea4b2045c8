"""From the files and the typed text to checked data and weights."""
