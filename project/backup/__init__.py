"""A project's backup: one ZIP file, from which the project comes back on any machine and path.

- `create`: writes a backup of a project that may be in service
- `restore`: makes a project from a backup
- `contents`: which files go in, and which settings may be secrets
- `archive`: the file's format
"""
