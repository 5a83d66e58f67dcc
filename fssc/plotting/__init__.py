"""Plotly figures, Pillow images, encoded images for the browser, and Matplotlib figures (in `publication`)."""
