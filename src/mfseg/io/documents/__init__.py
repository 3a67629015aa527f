"""Our own files: settings, classes, records, tables and saved work, and the CSV files that users give us.

Every stored format has a version in `versions`, and all that is known of earlier versions is in `migrations`.
"""
