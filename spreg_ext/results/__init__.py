"""What every fit offers."""
