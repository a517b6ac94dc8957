"""A fit in terms of case files and loggers' files."""
