"""Getting series in and out: validation, labels, calendars and tables."""
