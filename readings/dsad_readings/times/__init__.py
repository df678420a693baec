"""When each reading was taken: timestamps as text, the columns that hold them, and time zones."""
