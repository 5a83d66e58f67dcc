"""Manual correction of clusters. The browser-side code is in viewer/static/corrections/."""
