"""Readers of tabular files. Each returns a DataFrame, or raw tables that `table_parsing.parse_table` converts."""
