"""Text, YAML, tables and workbooks as people save them, and the checks on what they hold."""
