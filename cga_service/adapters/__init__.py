"""This optimizer behind other libraries' interfaces."""
