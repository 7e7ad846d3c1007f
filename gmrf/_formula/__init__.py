"""The one reader of tables and formulas. docs/tables.md states its rules."""
