"""This subpackage runs a circuit without noise, to determine what is post-selected and scored once it has noise."""
