"""Our own versioned files: settings, classes, records, tables and saved work."""
