"""This subpackage formats tables, figures and the HTML report. It computes no result."""
