"""The text and tables of a submission. The manuscript has them all, and the report shows some."""
