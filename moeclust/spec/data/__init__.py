"""Whatever holds the user's data becomes clean columns, in one order of rows."""
