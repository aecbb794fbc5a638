"""A problem's columns in a file or a data frame, to read and to write."""
