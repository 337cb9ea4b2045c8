"""What people read: summary, tables, words, plots and the report."""
