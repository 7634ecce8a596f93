"""The description of a household: its file, its random draws and its views."""
