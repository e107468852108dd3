"""This subpackage computes what takes many evaluations of a task, such as error floors, budgets and series."""
