"""The charts of the pages, as plotly figures. Users' text enters one only through `label`."""
