"""The tables that declare a problem: reading each of them, and telling how two problems' differ."""
