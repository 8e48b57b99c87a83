"""`--export-archive`: a copy of an output folder that a public archive would take."""
