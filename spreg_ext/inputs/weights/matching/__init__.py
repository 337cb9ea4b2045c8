"""What the map and the data say of a match of rows to weights, and its messages."""
