"""These modules run inside each measured process.

A runner takes a task and returns a function that does the work once and gives its answer. Peers'
runners never import msdsim, so they work in an environment of their own.
"""
