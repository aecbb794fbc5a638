"""Evaluations to and from tables: CSV and xlsx files, and data frames."""
