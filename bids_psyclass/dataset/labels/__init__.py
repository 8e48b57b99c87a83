"""The table of `--labels` as it arrives: a text file, a workbook of several sheets, or a REDCap export."""
