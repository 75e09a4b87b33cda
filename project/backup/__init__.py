"""A project's backup: one ZIP file, from which the project comes back on any machine and path.

- `create`: writes a backup of a project that may be in service
- `restore`: makes a project from a backup
- `contents`: which files go in
- `archive`: the file's format
- `secret_scan`: finds settings that may be secrets, so that the user can be told
"""
