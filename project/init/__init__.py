"""`plantwatch init`: making a new project.

- `scaffold`: writes the project's files, and starts Git and DVC
- `copy_data`: copies the user's exports into data/raw
- `templates/`: the files that a project starts with
"""
