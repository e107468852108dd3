"""This package holds the results: plain figures that can be shown as JSON, CSV, text or HTML. It runs no engine."""
